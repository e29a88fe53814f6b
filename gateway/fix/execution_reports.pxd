cimport cython

from . cimport wire
from .orders cimport Orders, latest_name
from .session cimport FixSession

@cython.final
cdef class ExecutionReports:
    cdef FixSession _session
    cdef Orders _orders

    cpdef accept(self, request, str account, state, timestamp)
    cpdef trade(self, order, trade)
    cpdef fill(self, order, str quantity, str price, timestamp, str more)
    cpdef restate(self, order, state, timestamp)
    cpdef end(self, order, str status, str reason, timestamp, request=*)
    cdef str _rename(self, order, request)
    cdef _tell(self, order, str exec_type, timestamp, str more=*)

@cython.locals(body=str)
cdef str _describe(order, str exec_type, str exec_id, timestamp, str cl_ord_id=*)
