cimport cython
from libc.stdint cimport int64_t

from ...protocol cimport codes, words
from .order cimport Level

cdef int64_t _SEED

@cython.final
cdef class Side:
    cdef readonly int64_t sign, count
    cdef readonly Level best
    cdef Level _root
    cdef list _cache

    cpdef bint reaches(self, Level level, int64_t limit)
    @cython.locals(level=Level)
    cpdef Level find(self, int64_t price)
    cdef Level level_at(self, int64_t price)
    cdef close(self, Level level)
    cpdef Level best_shown(self)
    cpdef list shown_levels(self, int64_t most)
    cdef dismantle(self)
    cdef Py_ssize_t _slot(self, int64_t price) except -1

cdef Level _insert(Level node, Level level)
cdef Level _remove(Level node, Level level)
cdef Level _join(Level left, Level right)
