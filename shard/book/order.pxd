from libc.stdint cimport int64_t

from ...protocol cimport codes, intrinsics
from .records cimport Level, Order

cdef int64_t BEYOND

cdef void start_order(
    Order order, int64_t account, int64_t side, int64_t order_type, int64_t price, int64_t quantity
) noexcept
cdef bint is_live(Order order) noexcept
cdef bint has_limit(Order order) noexcept
cdef bint can_rest(Order order) noexcept
cdef int64_t seen(Order order, int64_t display) noexcept
cdef int64_t head_of(Order order) noexcept
cdef int64_t stored_head(Order order) noexcept
cdef void restart_order(Order order, int64_t head, int64_t account, int64_t price, int64_t remaining) noexcept
cdef int join_queue(Level level, Order order) except -1
cdef int leave_queue(Level level, Order order) except -1
cdef int shrink_in_queue(Level level, Order order, int64_t quantity, int64_t shown) except -1
