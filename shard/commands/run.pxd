cimport cython
from libc.stdint cimport int64_t

from ...protocol cimport intrinsics
from ..book.book cimport Book
from ..market_data.feeds cimport Quotes
from ..market_data.publisher cimport Publisher, Subscribers

cdef class BookObserver:
    cdef int opened(self, Book book) except -1
    cdef int changed(self, Book book) except -1
    cdef int published(self, list publications) except -1
    cdef int closed(self) except -1

@cython.final
cdef class Run:
    cdef BookObserver observer, recorder
    cdef public Subscribers subscribers
    cdef readonly int64_t timestamp
    cdef readonly list publications
    cdef int64_t rules, query_bytes, horizon
    cdef bint is_quiet, is_query, is_listed_only
    cdef list opened, page, _publishers
    cdef dict _books

    @cython.locals(book=Book, known=Book, publisher=Publisher)
    cpdef Book open(self, str symbol)
    @cython.locals(publisher=Publisher)
    cdef Quotes quotes(self)
    @cython.locals(publisher=Publisher)
    cpdef int publish(self) except -1
    cdef int close(self) except -1
