from libc.stdint cimport int64_t

from ..protocol.commands.record cimport CommandRecord
from ..shard.book.book cimport Book
from ..shard.book.records cimport BookOrder

cdef class OutcomeSink:
    cdef int put_order(self, Book book, BookOrder order, int64_t traded) except -1
    cdef int put_unknown(self, Book book, CommandRecord record) except -1
