cimport cython

from . cimport wire
from .order_terms cimport add_terms, check_same_order, check_side, echo, read_amounts, side_of, terms_of
from .orders cimport Orders, latest_name
from .wire cimport FixMessage

cdef dict _TRANSLATORS
cdef tuple _ORIGINAL, _IN_A_CANCEL_REJECT

@cython.final
cdef class Translation:
    cdef readonly list requests, commands
    cdef readonly set new_accounts
    cdef readonly bint has_pairs
    cdef Orders _orders
    cdef str _default_account, _currency
    cdef object _today
    cdef Py_ssize_t _orders_left
    cdef readonly set _asked
    cdef readonly dict _named
    cdef set _accounts, _asked_earlier
    cdef dict _named_earlier
    cdef bint _is_abandoned

    cpdef add(self, FixMessage message, bint is_abandoned=*)
    cdef _ask(self, request)
    cdef dict _read_new(self, FixMessage message, request)
    cdef _check_new(self, FixMessage message, request, dict command, Py_ssize_t orders)
    cdef _enter(self, request, dict command)
    cdef _target(self, FixMessage message, request)
    cdef _pin(self, request, target)
    cdef str _account_of(self, FixMessage message)
    cdef _by_order_id(self, FixMessage message)
    cdef _check_unused(self, FixMessage message, request)
    cdef _check_not_answered(self, FixMessage message, request)

cdef _request_of(FixMessage message, str cl_ord_id)
cdef str _read_naming(FixMessage message)
cdef _check_length(request)
