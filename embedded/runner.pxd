cimport cython
from libc.stdint cimport int64_t

from ..funds.balances cimport Balances
from ..funds.needs cimport Needs
from ..protocol cimport codes, intrinsics
from ..protocol.commands.record cimport CommandRecord
from ..shard.book.account cimport Account
from ..shard.book.book cimport Book
from ..shard.book.records cimport BookOrder
from ..shard.book_set cimport BookSet
from ..shard.market_data.history cimport History
from .listeners cimport Listeners
from .lock cimport EngineLock
from .outcome_sink cimport OutcomeSink
from .tables.recorder cimport TableRecorder

cdef dict _FIELD_CODES
cdef int64_t _LAST_TIME, _SECTION_EVENTS

@cython.final
cdef class Runner:
    cdef readonly int64_t now
    cdef readonly BookSet book_set
    cdef readonly Listeners listeners
    cdef readonly TableRecorder recorder
    cdef readonly object lock
    cdef EngineLock _turns
    cdef object _parser, _on_publication
    cdef bint _has_validators
    cdef public bint is_listed_only
    cdef readonly object clearinghouse
    cdef Balances _balances
    cdef set _suspended
    cdef CommandRecord _record
    cdef int64_t _timestamp, _opened_at
    cdef Book _book
    cdef History _history
    cdef str _symbol
    cdef Account _account
    cdef bytes _account_name

    cdef order(self, int64_t op, symbol, side, quantity, price, order_id, client_id, account, timestamp, dict options)
    cdef run_record(self, int64_t timestamp, OutcomeSink sink)
    @cython.locals(book=Book)
    cdef bint advance_open_book(self, str symbol, int64_t now) except -1
    cpdef int advance(self, int64_t now) except -1
    cdef _order(self, int64_t op, symbol, side, quantity, price, order_id, client_id, account, timestamp, dict options)
    cdef inline bint _take(self, int64_t field, value) except -1
    cdef inline bint _take_rest(self, dict fields) except -1
    @cython.locals(field=int64_t)
    cdef bint _take_fields(self, dict fields) except -1
    cdef bint _take_time(self, value) except -1
    cdef bint _check_symbol(self) except -1
    cdef bint _fill(self, fields) except -1
    cdef _parse(self, fields)
    cdef _run(self, fields, bint as_json)
    cdef _run_order(self, fields, command, bint as_json)
    @cython.locals(order=BookOrder, history=History, book=Book, account=Account, outcome=object)
    cdef _apply(self, blank, OutcomeSink sink)
    @cython.locals(book=Book, is_same=bint)
    cdef inline Book _open(self, str symbol)
    cdef inline int _close(self) except -1
    @cython.locals(needs=Needs, is_covered=bint)
    cdef int _clear(self, Book book, bytes account) except -1
    cdef int _settle(self, Book book) except -1
    cdef _depth(self, symbol, levels)
    cdef inline int _hand_over(self) except -1
    cdef inline int _finish(self, outcome) except -1
    cdef int _deliver(self, list outcomes) except -1

cdef _as_result(outcome)
