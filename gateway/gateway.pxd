cimport cython
from libc.stdint cimport int64_t

from ..runtime.node cimport Node
from .connection cimport Connection, Outgoing
from .subscriptions cimport Subscriptions
from .timing cimport Stopwatch

cdef class Gateway(Node):
    cdef readonly Subscriptions subscriptions
    cdef readonly dict blocked, _unanswered
    cdef public bint is_stopping
    cdef readonly list _round
    cdef list _injectors
    cdef dict _connections, _to_drain
    cdef object _clock, _sockets, _last_id
    cdef tuple _incarnations, _stuck
    cdef int64_t _dealt, _unanswered_bytes, _round_bytes, _windows
    cdef readonly int64_t _next_sequence
    cdef double _heartbeat_at, _probe_at, _leased_until
    cdef bint _is_crowded, _is_backlog_full
    cdef Stopwatch _frame_watch, _publish_watch

    cpdef bint has_room(self) except -1
    cdef bint _is_within(self, int64_t windows) except -1
    @cython.locals(connection=Connection, outgoing=Outgoing, fullness=double, is_full=bint)
    cpdef request(self, route, bytes frame, grant=*, bint can_watch=*)
    cpdef handle(self, str sender, message)
    @cython.locals(connection=Connection)
    cpdef flush(self)
    cdef _join_round(self, Outgoing outgoing)
    cdef _end_round(self)
    @cython.locals(outgoing=Outgoing, connection=Connection)
    cdef _fill(self, frame_id, bytes reply, answer)
    cdef _answer(self, answer)
    cpdef _wake(self, Connection connection)
    cdef _drain(self, Connection connection)
