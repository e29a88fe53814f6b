cimport cython
from libc.stdint cimport int64_t

from ...protocol cimport codes
from .account cimport Account

@cython.locals(held=object)
cdef int64_t reducible(Account account, int64_t side, list units_versions, int64_t units_version) except -1

@cython.final
cdef class ReduceOnlyOrders:
    cdef dict of_account
    cdef set _traded

    cdef int add(self, place, number) except -1
    cdef int remove(self, place, number) except -1
    cdef Py_ssize_t count(self, place) except -1
    cdef int note_fill(self, place) except -1
    cdef list take_due(self)
