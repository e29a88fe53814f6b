cimport cython
from libc.stdint cimport int64_t

from ...protocol cimport codes
from ...protocol.units cimport Units
from .bands cimport Bands, Zone
from .records cimport PriceLevel, BookOrder
from .rules cimport Rules
from .side cimport Side, Walk

@cython.locals(breaker=Zone, wanted=int64_t, level=PriceLevel, offered=int64_t)
cdef bint can_fill(BookOrder incoming, Side opposite, Bands bands, bint has_own) except -1
@cython.locals(level=PriceLevel, offered=int64_t, budget=object, quantity=object, cost=object, last_cost=object, lots=object)
cdef tuple lots_for_amount(BookOrder incoming, amount, Side opposite, int64_t limit, Units units, bint has_own, Rules rules)
@cython.locals(others=int64_t, ahead=int64_t)
cdef int64_t _offered(PriceLevel level, BookOrder incoming, int64_t enough) except -1
