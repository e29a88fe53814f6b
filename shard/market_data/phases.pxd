from libc.stdint cimport int64_t

from ...protocol cimport codes, intrinsics
from ..book.book cimport Book

cpdef indicative(Book book)
cdef dict auction_outlook(Book book)
cpdef bytes status_events(Book book, int64_t after_seq, before)
