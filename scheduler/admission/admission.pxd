cimport cython
from libc.stdint cimport int64_t

from ..routing.dispatch cimport Dispatch
from ..routing.frame cimport Frame
from ..routing.split_frame cimport SplitFrame
from ..routing.table cimport RouteTable
from .commit_queue cimport CommitQueue
from .holds cimport Holds
from .sessions cimport Sessions, Slot

@cython.final
cdef class Admission:
    cdef Sessions _sessions
    cdef Dispatch _dispatch
    cdef readonly CommitQueue commit_queue
    cdef readonly object stalls, open_queries
    cdef public object gateway
    cdef public set recovered
    cdef public bint is_stopping, is_paused
    cdef Holds _holds
    cdef RouteTable _table
    cdef set _delisted
    cdef object _senders, _is_listed_only
    cdef object _incarnation, _clock, _store, _journal, _outages, _control, _repairs, _rate_limits
    cdef object _sequence, _next, _timestamp
    cdef dict _early
    cdef double _now

    cpdef bint can_admit(self) except -1
    cdef bint _can_take_next(self) except -1
    cdef bint _can_resume(self) except -1
    cdef bint _has_room(self) except -1
    @cython.locals(split=SplitFrame, holds=Holds, frame=Frame)
    cdef bint _take_step(self, waiting) except -1
    cpdef admit_in_sequence(self)
    @cython.locals(earlier=Slot, parts=list, sections=Py_ssize_t)
    cdef _admit(self, parsed, batch)
    cdef bint _is_shed(self, batch) except -1
    cdef bint _is_over_limit(self, parsed, batch, grant) except -1
    cdef Frame _append_in_stream(self, entry, stream)
    @cython.locals(slot=Slot)
    cdef Frame _append(self, entry, bint is_journaled=*, bint is_told=*)
    cdef _read_clock(self)
