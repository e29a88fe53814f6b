cimport cython
from libc.stdint cimport int64_t

from ...protocol.packed.section cimport pick_sections
from ..admission.sessions cimport Slot
from .split_frame cimport SplitFrame

@cython.final
cdef class Frame:
    cdef public object entry, stamp
    cdef readonly Slot slot
    cdef public bytes owner
    cdef public list works, outputs, reserved
    cdef public tuple sender
    cdef public SplitFrame split
    cdef public dict wide, crashed
    cdef public bint is_journaled, is_told, is_quiet, is_started, is_scattered, awaits_moves
    cdef public int64_t position, waiting, digest, jobs, size, query_bytes

@cython.final
cdef class Work:
    cdef readonly Frame frame
    cdef readonly Py_ssize_t index
    cdef readonly bytes data
    cdef public list books, places, others, all_but
    cdef public bint as_json, is_query, may_regroup

    @cython.locals(piece=Work, place=Py_ssize_t)
    cpdef Work piece(self, list places)
    cpdef list every_book(self)
