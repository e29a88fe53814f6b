cimport cython
from libc.stdint cimport int64_t

from ...runtime.node cimport Node
from .frame cimport Frame, Work
from .table cimport BookRoute, RouteTable

@cython.final
cdef class Router:
    cdef Node _node
    cdef readonly RouteTable table
    cdef readonly dict routes, sent, rebuilds
    cdef readonly list held
    cdef public object base, interest, migration, on_rebuilt, books_moved
    cdef object _directory, _journal, _outages, _on_done, _on_refused
    cdef set _up, _regrouping
    cdef readonly set _held_symbols
    cdef dict _lingering, _misplaced
    cdef public bint _may_release

    @cython.locals(piece=Work, is_clear=bint)
    cpdef route(self, Work work)
    @cython.locals(work=Work, frame=Frame)
    cpdef finish(self, shard, done)
    cdef _waiting(self)
    cdef bint _waits_for_others(self, Work work) except -1
    @cython.locals(frame=Frame)
    cdef _send(self, shard, Work work)
    @cython.locals(route=BookRoute)
    cdef _end(self, Work work)

@cython.locals(frame=Frame)
cdef tuple _source(Work work)
