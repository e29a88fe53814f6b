cimport cython
from libc.stdint cimport int64_t

from ..book.book cimport Book
from .feeds cimport Quotes

@cython.final
cdef class Subscribers:
    cdef public object accounts
    cdef public bint is_empty
    cdef tuple _topics
    cdef dict _channels

    cdef bint want(self, Book book) except -1
    cpdef frozenset channels(self, Book book)

@cython.final
cdef class Publisher:
    cdef readonly Book book
    cdef readonly list publications
    cdef readonly Quotes quotes
    cdef object _accounts, _clearing
    cdef frozenset _channels
    cdef int64_t _event_seq, _trade_seq, _shown_seq

    cpdef publish(self)
    cdef _mark(self)
