cimport cython

from .execution_reports cimport ExecutionReports
from .orders cimport Orders

@cython.final
cdef class Reconciliation:
    cdef Orders _orders
    cdef ExecutionReports _tell
    cdef list _reports
    cdef dict _findings, _reports_of, _cut_at
    cdef object _now

    @cython.locals(first=Py_ssize_t)
    cpdef run(self, list requests, list commands, list results)
    cdef _answer_new(self, request, dict command, result)
    cdef _answer(self, request, list results)
    cdef _answer_change(self, request, result)
    cdef _finish(self, order, state, trades)
    cdef _follow(self, report)
    cdef _fill_up_to(self, order, filled)
    cdef _reports_about(self, order)
    cdef dict _grouped(self)

cdef bint _is_of_change(report, state, filled, bint is_cancel) except -1
cdef _total(trades)
