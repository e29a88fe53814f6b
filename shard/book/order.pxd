from libc.stdint cimport int64_t

from ...protocol cimport codes, intrinsics
from .records cimport PriceLevel, BookOrder

cdef int64_t BEYOND

cdef void start_order(
    BookOrder order, int64_t account, int64_t side, int64_t order_type, int64_t price, int64_t quantity
) noexcept
cdef bint is_live(BookOrder order) noexcept
cdef bint has_limit(BookOrder order) noexcept
cdef bint can_rest(BookOrder order) noexcept
cdef bint waits_for_rise(BookOrder stop) noexcept
cdef int64_t seen(BookOrder order, int64_t display) noexcept
cdef inline int64_t head_of(BookOrder order) noexcept
cdef int64_t stored_head(BookOrder order) noexcept
cdef void restart_order(BookOrder order, int64_t head, int64_t account, int64_t price, int64_t remaining) noexcept
cdef inline int join_queue(PriceLevel level, BookOrder order) except -1
cdef int leave_queue(PriceLevel level, BookOrder order) except -1
cdef int shrink_in_queue(PriceLevel level, BookOrder order, int64_t quantity, int64_t shown) except -1
