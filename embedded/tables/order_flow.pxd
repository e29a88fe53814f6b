cimport cython
from libc.stdint cimport int64_t

from ...protocol cimport codes, intrinsics
from ...protocol.tables.messages cimport MessageReader
from ...shard.book.book cimport Book
from ...shard.book.records cimport BookOrder
from .row_runner cimport RowRunner

cdef int64_t _STRETCH_MESSAGES, _NOT_GIVEN

cdef class OrderFlow:
    cdef RowRunner rows
    cdef MessageReader reader
    cdef readonly int64_t messages, executions, same_maker
    cdef readonly dict skipped
    cdef Book book, _known_book
    cdef bint _is_waiting
    cdef int64_t _account, _id
    cdef bytes _name
    cdef dict _unrepeated
    cdef set _crossed, _begun

    @cython.locals(_=int64_t, was_collecting=bint)
    cpdef bint run(self) except -1
    cdef int replay(self) except -1
    cdef int open_book(self) except -1
    cdef int _meet_book(self) except -1
    @cython.locals(order=BookOrder)
    cdef int _change_book(self, int64_t kind) except -1
    cdef int add(self, int64_t side, int64_t price, int64_t quantity) except -1
    cdef int make_room(self, int64_t side, int64_t price) except -1
    cdef int _reopen(self) except -1
    @cython.locals(order=BookOrder)
    cdef int _modify(self) except -1
    @cython.locals(order=BookOrder, left=int64_t)
    cdef int _repeat(self) except -1
    @cython.locals(order=BookOrder)
    cdef int execute(self) except -1
    @cython.locals(is_one=bint)
    cdef int _fill(self, BookOrder order) except -1
    @cython.locals(order=BookOrder, live=BookOrder, seq=int64_t, filled=int64_t, side=int64_t, price=int64_t, passed=list)
    cdef int _correct(self, int64_t number, int64_t quantity, int64_t traded) except -1
    cdef int64_t ticks(self, int64_t price) except? -1
    cdef int64_t lots(self, int64_t size) except? -1
    cdef int choose(self, int64_t order_id) except -1
    cdef BookOrder find(self) except? NULL
    cdef bint is_replayed(self, BookOrder order) except -1
    @cython.locals(order=BookOrder)
    cdef BookOrder first_met(self, int64_t side, int64_t price) except? NULL
    cdef int count_skipped(self, str cause) except -1
    cdef int take_off(self, BookOrder order, int64_t quantity) except -1
    cdef int send(self, int64_t op, int64_t side, int64_t price, int64_t quantity) except -1
    cdef int _run_fields(self, fields, maker=*) except -1
