cimport cython

from .book.book cimport Book
from .market_data.feeds cimport Quotes
from .commands.matcher cimport Matcher
from .market_data.publisher cimport Audience, Publisher

@cython.final
cdef class Run:
    cdef readonly object job
    cdef readonly dict books, publishers
    cdef readonly list missed
    cdef public Py_ssize_t query_bytes
    cdef object _registry
    cdef Audience _audience

    @cython.locals(book=Book, publisher=Publisher, quotes=Quotes)
    cpdef Book open(self, str symbol)

@cython.final
cdef class Venue:
    cdef readonly object books
    cdef public Audience audience
    cdef readonly Matcher matcher
    cdef Run _run
    cdef dict _deadline_of
    cdef object _deadlines

    @cython.locals(run=Run, publisher=Publisher, touched=Book)
    cpdef run(self, job)
    cpdef keep(self, Book book)
    cdef _schedule(self, str symbol, deadline)
