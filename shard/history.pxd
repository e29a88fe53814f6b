cimport cython
from libc.stdint cimport int64_t

from ..protocol cimport codes, words
from ..protocol.printer cimport Printer
from .book.book cimport Book
from .book.order cimport Order

cdef list _REPORTS

@cython.final
cdef class History:
    cdef Book _book
    cdef Printer _printer

    cpdef bytes order(self, Order order)
    @cython.locals(seq=int64_t)
    cpdef bytes trades(self, int64_t first, int64_t last)
    @cython.locals(seq=int64_t)
    cpdef dict reports(self, int64_t after_seq, accounts)
    @cython.locals(trigger=int64_t)
    cdef _print_report(self, int64_t seq, Order order)
    cdef bytes _terms(self, Order order, int64_t trigger)
    cdef _print_trade(self, int64_t seq)
