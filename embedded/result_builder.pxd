cimport cython
from libc.stdint cimport int64_t

from ..protocol cimport codes, intrinsics
from ..protocol.buffer cimport Buffer
from ..protocol.units cimport Step, Units
from ..shard.book.book cimport Book
from ..shard.book.records cimport BookOrder

@cython.final
cdef class _Decimals:
    cdef Step _step
    cdef dict _made

    cdef of(self, steps)

@cython.final
cdef class ResultBuilder:
    cdef str symbol
    cdef Units units
    cdef _Decimals prices, quantities
    cdef bytes _order_prefix, _trade_prefix

    cdef inline str order_id(self, int64_t number)
    @cython.locals(outcome=LazyResult, copy=_OrderCopy, seq=int64_t)
    cdef LazyResult outcome(self, Book book, BookOrder order, int64_t traded)
    cdef _trade(self, Book book, int64_t seq, BookOrder taker)

cdef class _StandIn:
    cdef object _made

    cdef _real(self)
    cdef _make(self)

cdef class LazyResult(_StandIn):
    cdef _OrderCopy _order
    cdef list _trades

    cdef _make(self)

cdef class _OrderCopy(_StandIn):
    cdef ResultBuilder _result_builder
    cdef int64_t _head, _number, _client_id, _price, _remaining, _filled
    cdef bytes _name

    cdef _make(self)
