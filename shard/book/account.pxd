cimport cython
from libc.stdint cimport int64_t

from .ledger cimport Ledger
from .records cimport BookOrder

@cython.final
cdef class Account:
    cdef readonly bytes name
    cdef int64_t place, live_count
    cdef bint is_known
    cdef BookOrder oldest, newest
    cdef readonly Ledger ledger
    cdef list committed

    cdef inline int start(self, bytes name, int64_t place) except -1
    cdef inline int append(self, BookOrder order) except -1
    cdef inline int remove(self, BookOrder order) except -1
    cdef int commit(self, int64_t side, int64_t change) except -1
