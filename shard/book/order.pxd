cimport cython
from libc.stdint cimport int64_t, uint8_t, uint16_t

from ...protocol cimport codes, words
from .ledger cimport Ledger
from .terms cimport Terms

cdef class Level
cdef class Account

@cython.final
cdef class Order:
    # The links come first, so that unlinking a neighbour touches one line of this order's memory.
    cdef readonly Order ahead, behind, older, newer
    cdef Order next_by_number, next_by_client
    cdef public int64_t number, client_id
    cdef readonly Account account
    cdef public bytes name
    cdef readonly uint8_t side, order_type, status, reason
    cdef readonly uint16_t era
    cdef public uint8_t options
    cdef public Terms terms
    cdef readonly int64_t price, remaining, filled, shown, arrival, arrived_at
    cdef readonly Level level

    cpdef int start(self, Account account, int64_t side, int64_t order_type, int64_t price, int64_t quantity) except -1
    cpdef bint is_live(self) noexcept
    cpdef bint has_limit(self) noexcept
    cpdef bint can_rest(self) noexcept
    cdef bint is_short(self) noexcept
    cdef int64_t full_slice(self) noexcept
    cdef int64_t seen(self, int64_t display) noexcept
    cpdef int64_t head(self) noexcept

@cython.final
cdef class Level:
    cdef readonly int64_t price, total, shown
    cdef readonly Order first, last
    cdef readonly Level better, worse
    cdef int64_t rank, weight
    cdef Level left, right

    cdef int append(self, Order order) except -1
    cdef int remove(self, Order order) except -1
    cdef int shrink(self, Order order, int64_t quantity, int64_t shown) except -1

@cython.final
cdef class Account:
    cdef readonly bytes name
    cdef int64_t salt
    cdef bint is_known
    cdef readonly Order oldest, newest
    cdef readonly Ledger ledger
    cdef list committed

    cdef int append(self, Order order) except -1
    cdef int remove(self, Order order) except -1
    cpdef list orders(self)
