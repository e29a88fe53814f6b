from libc.stdint cimport int64_t

from .side cimport Side, Walk

cdef find_clearing(Side bids, Side asks, reference)
cdef list auction_queue(Side side, int64_t limit)
cdef _totals(Side side, int64_t limit)
