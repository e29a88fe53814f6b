cimport cython
from libc.stdint cimport int64_t

from ...protocol cimport codes, intrinsics
from ...protocol.results.json_writer cimport JsonWriter
from ..book.account cimport Account
from ..book.book cimport Book
from ..book.records cimport BookOrder
from .past cimport PastOrders

cdef list _REPORTS

@cython.final
cdef class History:
    cdef Book _book
    cdef JsonWriter _writer

    cdef int turn_to(self, Book book) except -1
    cdef bytes order(self, BookOrder order)
    cdef bytes result(self, BookOrder order, int64_t traded)
    cpdef list orders(self, Account account)
    @cython.locals(seq=int64_t)
    cpdef bytes trades(self, int64_t first, int64_t last)
    @cython.locals(seq=int64_t, first=int64_t, past=PastOrders)
    cpdef dict reports(self, int64_t after_seq, accounts)
    @cython.locals(filled=int64_t)
    cdef _print_report(self, int64_t seq, BookOrder order, bytes account, PastOrders past)
    cdef int _end_order(self, BookOrder order, int64_t trigger) except -1
    cdef _print_trade(self, int64_t seq)
