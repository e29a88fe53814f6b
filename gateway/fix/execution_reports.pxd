cimport cython

from . cimport wire
from .orders cimport Orders, latest_name
from .session cimport FixSession

@cython.final
cdef class ExecutionReports:
    cdef FixSession _session
    cdef Orders _orders

    cpdef accept(self, request, str account, state, str quantity, timestamp)
    cpdef trade(self, order, trade, bint may_fill=*)
    cpdef fill(self, order, str quantity, str price, timestamp, str more, bint may_fill=*)
    cpdef restate(self, order, state, timestamp)
    cpdef end(self, order, str status, str reason, timestamp, request=*)
    cdef str _rename(self, order, request)
    cdef _tell(self, order, str exec_type, timestamp, str more=*)

@cython.locals(body=str)
cpdef str describe_order(order, str exec_type, str exec_id, timestamp, str cl_ord_id=*)
@cython.locals(more=str)
cpdef str trade_details(str order_id, trade)
cpdef tuple ending_of(str status, str reason)
