from libc.stdint cimport int64_t

from ...protocol cimport intrinsics

cdef int64_t _VALUE_KEY, _SALT_KEY

cdef int64_t scatter(int64_t salt, int64_t value) noexcept
cdef int64_t scatter_well(int64_t salt, int64_t value) noexcept
