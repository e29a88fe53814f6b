cimport cython
from libc.stdint cimport int64_t

from ...protocol cimport intrinsics
from ...protocol.units cimport Units
from .extras cimport Extras
from .records cimport BookOrder
from .terms cimport Terms

@cython.locals(excess=int64_t)
cdef bint count_in_record(BookOrder order, bint is_taker, int64_t price, int64_t quantity) except -1
@cython.locals(terms=Terms)
cdef int count_in_terms(BookOrder order, Extras extras, Units units, bint is_taker, price, quantity) except -1
cdef int move_to_terms(BookOrder order, Extras extras, list units_versions) except -1
@cython.locals(units=Units, price=object, lots=object, apart=tuple)
cdef tuple totals_of(BookOrder order, Extras extras, list units_versions)
