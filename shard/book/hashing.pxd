cimport cython
from libc.stdint cimport int64_t

from ...protocol cimport intrinsics

cdef int64_t _VALUE_KEY, _SALT_KEY

cdef int64_t scatter(int64_t salt, int64_t value) noexcept
cdef int64_t scatter_well(int64_t salt, int64_t value) noexcept
@cython.locals(key=int64_t)
cdef int64_t scatter_text(bytes data, Py_ssize_t start, Py_ssize_t stop) except -1
