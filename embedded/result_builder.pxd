cimport cython
from libc.stdint cimport int64_t

from ..protocol cimport codes, intrinsics
from ..protocol.buffer cimport Buffer
from ..protocol.units cimport Step, Units
from ..shard.book.book cimport Book
from ..shard.book.records cimport BookOrder, PriceLevel
from ..shard.book.links cimport Links
from ..shard.market_data.past cimport PastOrders
from .reuse cimport StructPool, ValueCache

cdef object _ZERO, _RESULT_ORDER, _CREATED_AT, _AVERAGE_PRICE, _FEES
cdef object _ID, _CLIENT_ID, _SYMBOL, _SIDE, _TYPE, _STATUS, _REASON, _PRICE, _QUANTITY, _FILLED, _REMAINING
cdef tuple _SIDE_NAMES, _TYPE_NAMES, _STATUS_NAMES, _REASON_NAMES
cdef ValueCache _PRICES, _QUANTITIES, _LEVELS
cdef int64_t _CHECKED_LEVELS
cdef StructPool _ORDER_POOL, _RESULT_POOL

cdef blank_result()
@cython.locals(seq=int64_t, trigger=int64_t, quantity=int64_t, trades=list)
cdef order_result(result, Book book, BookOrder order, int64_t traded)
@cython.locals(filled=int64_t, liquidity=object)
cdef report_of(Book book, int64_t seq, BookOrder order, PastOrders past)
@cython.locals(units=Units)
cdef trade_of(Book book, int64_t seq)
@cython.locals(bid=PriceLevel, ask=PriceLevel, both=int64_t, checked=Buffer)
cdef depth_of(Book book, int64_t levels, int64_t now)
@cython.locals(units=Units, options=int64_t, name=bytes)
cdef _order_of(
    made, Book book, BookOrder order, int64_t head, int64_t price, int64_t quantity, int64_t filled, int64_t trigger
)
@cython.locals(passed=int64_t)
cdef list _levels_from(PriceLevel level, Units units, int64_t most, Buffer checked)
@cython.locals(out=Buffer, made=tuple)
cdef tuple _level_of(PriceLevel level, Units units)
cdef _decimal(ValueCache cache, Step step, int64_t steps)
@cython.locals(out=Buffer)
cdef _new_decimal(Step step, int64_t steps)
cdef _as_written(number)
@cython.locals(units=Units, has_totals=bint, average=object, fees=object, turnover=object)
cdef int _set_totals(made, Book book, BookOrder order, int64_t filled, tuple totals) except -1
cdef _with_links(made, Book book, Units units, Links links)
