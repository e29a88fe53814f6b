cimport cython
from libc.stdint cimport int64_t

from ..protocol cimport codes
from ..shard.book.book cimport Book
from ..shard.book.records cimport BookOrder, PriceLevel

@cython.locals(other=BookOrder, level=PriceLevel, count=int64_t, lots=object)
cpdef ahead_of(Book book, int64_t number)
