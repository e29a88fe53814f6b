cimport cython

from . cimport wire
from .wire cimport FixMessage

cdef frozenset _FIX_SIDES, _FIX_ORDER_TYPES, _FIX_TIMES_IN_FORCE
cdef str _FOR_THE_DAY, _TILL_CANCEL, _IOC, _FOK, _TILL_DATE, _HAS_INSTRUCTIONS
cdef tuple _USUAL_TERMS, _TERMS

@cython.locals(fields=dict, order_type=str, command=dict)
cpdef dict read_amounts(FixMessage message, str op, str quantity_field)
@cython.locals(fields=dict, time_in_force=str)
cpdef add_terms(dict command, FixMessage message, str currency)
cpdef str terms_of(FixMessage message)
cpdef check_same_order(FixMessage message, str terms, str default_account)
@cython.locals(tag=str, fields=dict)
cpdef str echo(FixMessage message, tuple echoed)
cpdef check_side(str side)
cpdef str side_of(str side)
cdef bint _is_zero(str number) except -1
