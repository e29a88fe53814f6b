cimport cython
from libc.stdint cimport int64_t

from ...protocol cimport codes, intrinsics
from .records cimport PriceLevel, Table

cdef int64_t _MAX_BLOCK_LEVELS

@cython.final
cdef class Side:
    cdef readonly int64_t sign, count
    cdef PriceLevel best, _root, _spare
    cdef Side hidden
    cdef list _blocks
    cdef int64_t _bits
    cdef bytearray _cache_block
    cdef Table _cache

    cdef inline PriceLevel front(self, int64_t limit) noexcept
    cdef inline Side part(self, int64_t options)
    cdef inline PriceLevel find(self, int64_t price) noexcept
    cdef inline void fetch_price(self, int64_t price) noexcept
    cdef inline PriceLevel likely_level(self, int64_t price) noexcept
    cdef inline PriceLevel level_for(self, int64_t price) except NULL
    cdef int close(self, PriceLevel level) except -1
    cpdef list shown_levels(self, int64_t most)
    cdef PriceLevel _open(self, int64_t price) except NULL
    cdef void _link(self, PriceLevel level) noexcept
    @cython.locals(index=int64_t, count=int64_t)
    cdef PriceLevel _add_block(self) except NULL
    cdef int _make_cache(self, int64_t bits) except -1

@cython.final
cdef class Walk:
    cdef Side _side
    cdef PriceLevel _displayed, _hidden
    cdef int64_t _last_rank

    cdef PriceLevel step(self) noexcept

cdef PriceLevel _first_of(PriceLevel displayed, PriceLevel hidden) noexcept
cdef PriceLevel _insert(PriceLevel node, PriceLevel level) noexcept
cdef PriceLevel _remove(PriceLevel node, PriceLevel level) noexcept
cdef PriceLevel _join(PriceLevel left, PriceLevel right) noexcept
