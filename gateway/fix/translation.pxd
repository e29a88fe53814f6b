cimport cython

from . cimport wire
from .orders cimport Orders, latest_name
from .wire cimport FixMessage

cdef dict _SIDES, _ORDER_TYPES, _TRANSLATORS
cdef frozenset _FIX_SIDES
cdef tuple _UNSUPPORTED, _AMOUNTS

@cython.final
cdef class Translation:
    cdef readonly list requests, commands
    cdef readonly set new_accounts
    cdef Orders _orders
    cdef str _default_account
    cdef object _today, _tomorrow
    cdef Py_ssize_t _orders_left
    cdef readonly set _asked
    cdef readonly dict _named
    cdef set _accounts, _asked_earlier
    cdef dict _named_earlier
    cdef bint _is_abandoned

    cpdef add(self, FixMessage message, bint is_abandoned=*)
    cdef dict _order_of(self, FixMessage message)
    cdef _expiry(self, FixMessage message, str time_in_force)
    cdef _target(self, FixMessage message, request, tuple unchanged)
    cdef str _account_of(self, FixMessage message)
    cdef _by_order_id(self, FixMessage message)
    cdef _check_unused(self, FixMessage message, request)
    cdef _check_not_answered(self, FixMessage message, request)

cdef dict _amounts(FixMessage message, str op, str quantity_field)
@cython.locals(tag=str, fields=dict)
cdef str _echo(FixMessage message, tuple echoed)
cdef _check_length(str cl_ord_id)
cdef _check_side(str side)
cdef str _side(str side)
