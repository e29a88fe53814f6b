cimport cython

from ..book.book cimport Book
from ..market_data.feeds cimport Quotes
from ..market_data.publisher cimport Subscribers, Publisher

@cython.final
cdef class Run:
    cdef readonly object job
    cdef readonly dict books, publishers
    cdef readonly list missed
    cdef public Py_ssize_t query_bytes
    cdef object _registry
    cdef Subscribers _subscribers

    @cython.locals(book=Book, publisher=Publisher, quotes=Quotes)
    cpdef Book open(self, str symbol)
