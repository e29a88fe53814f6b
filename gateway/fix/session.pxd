cimport cython

from . cimport wire
from .orders cimport Orders
from .sender cimport FixSender

@cython.final
cdef class FixSession:
    cdef readonly object store, settings, cursors, head, frames, inbox, has_work, has_progressed, _held, _changes
    cdef readonly Orders orders
    cdef readonly FixSender sender
    cdef public bint holds_all
    cdef str _own_comp_id
    cdef object _resets, _has_changes
    cdef bint _must_restate, _is_dirty
    cdef set _senders
    cdef list _waiters

    cpdef expect(self, seq)
    cpdef take(self, message, cancels_on_disconnect=*)
    cpdef send(self, str msg_type, str body, bint is_kept=*)
    cpdef report(self, str msg_type, str body)
    cdef _note_change(self)
