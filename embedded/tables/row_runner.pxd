cimport cython
from libc.stdint cimport int64_t

from ...protocol cimport codes, intrinsics
from ...protocol.commands.record cimport CommandRecord
from ...shard.book.book cimport Book
from ...shard.book.records cimport BookOrder
from ..outcome_sink cimport OutcomeSink
from ..runner cimport Runner
from .book_rows cimport BookRows

cdef class RowRunner(OutcomeSink):
    cdef readonly Runner runner
    cdef CommandRecord record
    cdef public int64_t until, next_time, commands, line, unknown_orders
    cdef public bint is_waiting
    cdef public object on_refusal
    cdef public list json_results, forwarded, listener_errors
    cdef public BookRows result_rows

    cpdef bint takes_records(self) except -1
    cdef bint is_due(self, int64_t time) except -1
    cdef int begin_row(self, int64_t line) except -1
    cdef int end_row(self) except -1
    cpdef bint run_row(self, int64_t line, fields) except -1
    cdef int run_fields(self, fields) except -1
    cdef bint run_record(self, int64_t time) except -1
    cdef int put_order(self, Book book, BookOrder order, int64_t traded) except -1
    cdef int put_unknown(self, Book book, CommandRecord record) except -1
    cdef int _put_json(self, bytes result) except -1
    cdef int _put_refusal(self, BookRows rows, code, message) except -1
    cdef int _put_decoded(self, BookRows rows, bytes result) except -1
