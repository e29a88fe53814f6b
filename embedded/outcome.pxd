cimport cython
from libc.stdint cimport int64_t

from ..protocol cimport codes, words
from ..protocol.buffer cimport Buffer
from ..protocol.units cimport Step, Units
from ..shard.book.book cimport Book
from ..shard.book.records cimport Order

@cython.final
cdef class _Decimals:
    cdef Step _step
    cdef dict _made

    cdef of(self, steps)

@cython.final
cdef class Typist:
    cdef str symbol
    cdef Units units
    cdef _Decimals prices, quantities

    @cython.locals(outcome=Outcome, seq=int64_t)
    cdef Outcome outcome(self, Book book, Order order, int64_t traded)
    cdef _trade(self, Book book, int64_t seq, Order taker)

@cython.final
cdef class Outcome:
    cdef Typist _typist
    cdef int64_t _head, _number, _client_id, _price, _remaining, _filled
    cdef bytes _name
    cdef object _order
    cdef list _trades

    cdef _result(self)
    cdef _make_order(self)
