cimport cython
from libc.stdint cimport int64_t

@cython.final
cdef class Slot:
    cdef readonly tuple fingerprints, holder
    cdef public bytes reply
    cdef readonly list waiters
    cdef readonly bint is_kept, is_receipt

@cython.final
cdef class Session:
    cdef readonly tuple key, holder
    cdef readonly object slots
    cdef public int64_t next_seq, used_at, cancel_after_ms
    cdef public double heard_at
    cdef public bint is_closed, is_receipt

cdef class Sessions:
    cdef dict _sessions, _guarded
    cdef object _open, _closed, _receipts, _receipts_of, _session_quota, _receipt_quota, _receipt_bytes
    cdef readonly int64_t reply_bytes

    @cython.locals(session=Session, next_seq=int64_t, seq=int64_t, slot=Slot)
    cpdef Slot check(self, batch, envelope)
    @cython.locals(session=Session, seq=int64_t, closes=bint, slot=Slot)
    cpdef Slot use(self, batch, envelope, int64_t timestamp, double now)
    cpdef fill(self, Slot slot, bytes reply)
    cdef _quota(self, Session session)
    cdef _line(self, Session session)
    cdef _count(self, Slot slot, int64_t size)
    cdef _add(self, Session session)
    cdef _note_use(self, Session session)
    @cython.locals(slot=Slot)
    cdef _trim(self, Session session, Py_ssize_t keep)

cdef tuple _key(bytes account, envelope)
