cimport cython
from libc.stdint cimport int64_t

from ..protocol cimport codes
from ..protocol.commands.record cimport CommandRecord
from ..shard.book.account cimport Account
from ..shard.book.book cimport Book
from ..shard.book.records cimport BookOrder
from ..shard.commands.matcher cimport Matcher
from .result_builder cimport ResultBuilder
from .lock cimport EngineLock

@cython.final
cdef class _Counter:
    cdef Book book
    cdef object symbol
    cdef ResultBuilder result_builder
    cdef Account usual

@cython.final
cdef class Direct:
    cdef public int64_t now
    cdef public bint is_open
    cdef readonly EngineLock lock
    cdef _Counter _last
    cdef object _find_book, _keep
    cdef Matcher _matcher
    cdef CommandRecord _record
    cdef dict _counters

    cdef limit(self, symbol, side, quantity, price, client_id, account)
    cdef cancel(self, symbol, order_id, client_id, account)
    cdef bint _finish(self, symbol, client_id, account) except -1
    cdef inline _run(self, symbol)
    @cython.locals(counter=_Counter)
    cdef _Counter _counter(self, symbol)
    @cython.locals(name=bytes)
    cdef _serve(self, _Counter counter)

cdef _decoded(Book book, BookOrder order, int64_t traded)
