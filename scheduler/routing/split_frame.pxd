cimport cython
from libc.stdint cimport int64_t

from ...protocol cimport codes, intrinsics
from ...protocol.packed.section cimport SectionReader, SectionWriter
from ...protocol.packed.splicing cimport copy_commands
from ..admission.sessions cimport Slot

@cython.final
cdef class SectionCursor:
    cdef Py_ssize_t number, part, first, index, count
    cdef SectionReader section
    cdef str symbol
    cdef dict verdicts
    cdef object answer
    cdef list reserved

    cdef int advance(self) except -1
    cdef int decide(self, op, bytes text) except -1

@cython.final
cdef class SplitFrame:
    cdef readonly object batch
    cdef public Slot slot
    cdef public dict outputs
    cdef public int64_t first, running
    cdef readonly int64_t taken
    cdef public bint is_quiet
    cdef list _cursors, _touched
    cdef bytes _order
    cdef Py_ssize_t _in_order, _in_cursors

    @cython.locals(cursor=SectionCursor, number=int64_t)
    cpdef SectionCursor peek(self)
    cdef int take(self, SectionCursor cursor) except -1
    cpdef bint has_step(self) except -1
    @cython.locals(cursor=SectionCursor, part=Py_ssize_t, group=list)
    cpdef tuple cut(self)
    @cython.locals(cursor=SectionCursor)
    cpdef list whole_outputs(self)
    @cython.locals(data=bytes, start=Py_ssize_t, section=SectionReader)
    cdef _add_cursors(self, index, part)
    @cython.locals(cursor=SectionCursor)
    cdef list _in_section_order(self)
    @cython.locals(cursor=SectionCursor)
    cdef int _start_step(self) except -1
    @cython.locals(cursor=SectionCursor, is_same=bint, writer=SectionWriter, count=Py_ssize_t)
    cdef _part_of(self, list group)
