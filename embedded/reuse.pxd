cimport cython
from libc.stdint cimport int64_t

from ..protocol cimport intrinsics

cdef int64_t _CACHE_BITS, _POOL_SIZE

@cython.final
cdef class CacheEntry:
    cdef object units, value
    cdef int64_t first, second

@cython.final
cdef class ValueCache:
    cdef list _entries

    @cython.locals(entry=CacheEntry)
    cdef inline get(self, units, int64_t first, int64_t second)
    cdef put(self, units, int64_t first, int64_t second, value)

@cython.final
cdef class StructPool:
    cdef object _make, _blank
    cdef bytes _lists, _fixed
    cdef list _given
    cdef int64_t _place

    @cython.locals(place=int64_t)
    cdef take(self)

cdef int64_t _cache_place(int64_t first, int64_t second) noexcept
