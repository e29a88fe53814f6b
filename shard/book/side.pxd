cimport cython
from libc.stdint cimport int64_t

from ...protocol cimport codes, intrinsics
from .records cimport Level, Table

cdef int64_t _MAX_BLOCK_LEVELS

@cython.final
cdef class Side:
    cdef readonly int64_t sign, count
    cdef Level best, _root, _spare
    cdef Side hidden
    cdef list _blocks
    cdef int64_t _bits
    cdef bytearray _cache_block
    cdef Table _cache

    cdef inline Level front(self, int64_t limit) noexcept
    cdef inline Side part(self, int64_t options)
    cdef inline Level find(self, int64_t price) noexcept
    cdef inline Level level_for(self, int64_t price) except NULL
    cdef int close(self, Level level) except -1
    cpdef list shown_levels(self, int64_t most)
    cdef Level _open(self, int64_t price) except NULL
    cdef void _link(self, Level level) noexcept
    @cython.locals(index=int64_t, count=int64_t)
    cdef Level _add_block(self) except NULL
    cdef int _make_cache(self, int64_t bits) except -1

@cython.final
cdef class Walk:
    cdef Side _side
    cdef Level _displayed, _hidden
    cdef int64_t _last_rank

    cdef Level step(self) noexcept

cdef Level _first_of(Level displayed, Level hidden) noexcept
cdef Level _insert(Level node, Level level) noexcept
cdef Level _remove(Level node, Level level) noexcept
cdef Level _join(Level left, Level right) noexcept
