cimport cython
from libc.stdint cimport int64_t

from ..protocol cimport codes
from ..protocol.ticket cimport Ticket
from ..shard.book.book cimport Book
from ..shard.book.records cimport Order
from ..shard.matcher cimport Matcher
from .outcome cimport Typist

@cython.final
cdef class _Counter:
    cdef Book book
    cdef Typist typist

@cython.final
cdef class Direct:
    cdef public int64_t now
    cdef public bint is_open
    cdef readonly object lock
    cdef object _acquire, _release, _find_book, _keep
    cdef Matcher _matcher
    cdef Ticket _ticket
    cdef dict _counters

    @cython.locals(counter=_Counter)
    cdef _run(self, symbol)
    @cython.locals(name=bytes)
    cdef _serve(self, _Counter counter)

cdef _decoded(Book book, Order order, int64_t traded)
