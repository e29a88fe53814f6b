cimport cython

from . cimport wire
from .session cimport FixSession
from .wire cimport FixMessage

@cython.final
cdef class FixConnection:
    cdef FixSession _session
    cdef object _head, _sender, _key, _keys, _market_requests, _heartbeat_s, _heard_at, _read_up_to, _gap_end, _asked_at
    cdef object _security_requests, _own_comp_id, _ignored_tags, _day_ends_at
    cdef bint _cancels_on_disconnect, _is_tested
    cdef dict _early

    cdef bint _take_in_turn(self, FixMessage message) except -1
    cdef _check_header(self, FixMessage message)
    cdef bint _admit(self, FixMessage message) except -1

cpdef check_clock(FixMessage message, unread_since=*)
cdef bint _is_reset(FixMessage message) except -1
