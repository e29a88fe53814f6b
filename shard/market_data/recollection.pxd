cimport cython
from libc.stdint cimport int64_t

from ...protocol cimport codes, intrinsics
from ...protocol.results.json_writer cimport JsonWriter
from ..book.account cimport Account
from ..book.book cimport Book
from ..book.records cimport BookOrder
from ..book.ring_buffer cimport RingBuffer
from .history cimport History

cdef bint tells_of_fill(int64_t head) except -1
cdef bint tells_of_end(int64_t head) except -1

@cython.final
cdef class RowWriter:
    cdef Book _book
    cdef History _history
    cdef JsonWriter _writer
    cdef int64_t _trade_seq
    cdef bytes _trade

    cdef int turn_to(self, Book book) except -1
    @cython.locals(trade=bytes, name=bytes, member=bytes, is_maker=bint, start=Py_ssize_t)
    cdef str fill(self, int64_t seq, BookOrder order)
    @cython.locals(text=bytes)
    cdef str ended(self, int64_t seq, BookOrder order)

@cython.locals(
    seq=int64_t, start=int64_t, version=int64_t, opening=int64_t, high=int64_t, low=int64_t, close=int64_t,
    lots=int64_t, count=int64_t, time=int64_t, price=int64_t, quantity=int64_t, its_version=int64_t, is_same=bint,
)
cdef list trade_runs(Book book, int64_t first, int64_t width, int64_t since, int64_t until)
cpdef ticker_of(Book book, day)
cdef bytes recall_ticker(Book book, command, int64_t now)
cdef bytes recall_candles(Book book, command, int64_t now)
@cython.locals(writer=RowWriter, order=BookOrder)
cdef bytes recall_page(Book book, Account account, command, int64_t now, list best)
@cython.locals(
    size=int64_t, wants_fills=bint, earliest=int64_t, latest=int64_t, sign=int64_t, furthest=int64_t, step=int64_t,
    seq=int64_t, head=int64_t, time=int64_t, order=BookOrder, keys=list,
)
cdef list _keys_between(Book book, int64_t account, command, low, high)
cdef bytes _recalled(Book book, command, list rows, RingBuffer ring, int64_t field, int64_t now)
