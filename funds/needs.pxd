cimport cython
from libc.stdint cimport int64_t

from ..protocol cimport codes
from ..protocol.commands.record cimport CommandRecord
from .balances cimport Balances

@cython.final
cdef class Needs:
    cdef readonly str base_asset, quote_asset
    cdef readonly object quote, base
    cdef readonly Py_ssize_t quote_place, base_place
    cdef readonly bint is_exact
    cdef list _limit_factors, _stop_factors, _sell_factors
    cdef object _with_fee, _with_slippage

    cpdef str asset_of(self, int64_t side)
    @cython.locals(is_covered=bint)
    cpdef bint claim(self, CommandRecord record, bytes account, Balances balances) except -1
    cpdef tuple budget(self, Balances balances)
    cdef _measure_new(self, CommandRecord record)
    cdef int _measure_unpriced(self, CommandRecord record) except -1
    cdef int _measure_modify(self, CommandRecord record) except -1
    cdef _quantity(self, CommandRecord record)
    @cython.locals(factors=list)
    cdef _cost(self, CommandRecord record, str field, int64_t price, int64_t scale, bint is_stop)

cdef _quantity_of(CommandRecord record)
