cimport cython
from libc.stdint cimport int64_t

from ...protocol cimport codes, words
from .order cimport Level

cdef int64_t _SEED

@cython.final
cdef class Side:
    cdef readonly int64_t sign, count
    cdef readonly Level best
    cdef readonly Side hidden
    cdef Level _root
    cdef list _cache

    cdef Level front(self, int64_t limit)
    cdef Side part(self, int64_t options)
    @cython.locals(level=Level)
    cpdef Level find(self, int64_t price)
    cdef Level level_at(self, int64_t price)
    cdef int close(self, Level level) except -1
    cpdef Level best_shown(self)
    cpdef list shown_levels(self, int64_t most)
    cdef int dismantle(self) except -1
    cdef Py_ssize_t _slot(self, int64_t price) except -1

@cython.final
cdef class Walk:
    cdef Level _displayed, _hidden
    cdef int64_t _last_rank

    cpdef Level step(self)

cdef Level _first_of(Level displayed, Level hidden)
cdef Level _insert(Level node, Level level)
cdef Level _remove(Level node, Level level)
cdef Level _join(Level left, Level right)
