cimport cython
from libc.stdint cimport int64_t

from .. cimport codes, intrinsics
from ..buffer cimport Buffer
from ..commands.record cimport CommandRecord
from .section cimport SectionWriter

cdef Py_ssize_t _MAX_TEXTS, _ROW_SIZE, _NO_ROW

@cython.final
cdef class DraftSection:
    cdef readonly str symbol
    cdef readonly Py_ssize_t index, commands, texts
    cdef bytes account
    cdef Py_ssize_t first_row, last_row

@cython.final
cdef class FrameBuilder:
    cdef readonly list drafts
    cdef readonly Py_ssize_t count
    cdef readonly CommandRecord record
    cdef dict _open
    cdef Buffer _order, _rows
    cdef list _texts
    cdef SectionWriter _writer

    cpdef int clear(self) except -1
    cpdef bint add_fields(self, fields) except -1
    @cython.locals(draft=DraftSection)
    cpdef bint add_record(self) except -1
    @cython.locals(draft=DraftSection)
    cpdef DraftSection draft_for(self, str symbol)
    @cython.locals(draft=DraftSection)
    cpdef DraftSection new_draft(self, str symbol)
    cpdef bint has_room(self, DraftSection draft)
    @cython.locals(name=bytes, first=int64_t, second=int64_t)
    cpdef int put_record(self, DraftSection draft) except -1
    cpdef int put_text(self, DraftSection draft, int64_t op, bytes text) except -1
    @cython.locals(index=Py_ssize_t)
    cpdef bytes run(self, Py_ssize_t first, Py_ssize_t stop)
    cpdef bytes order(self)
    cdef int _count(self, DraftSection draft) except -1
    cdef int _put_row(
        self, DraftSection draft, int64_t head, int64_t identity, int64_t price, int64_t quantity, bytes account, bytes text
    ) except -1
    @cython.locals(
        numbers=dict, at=Py_ssize_t, head=int64_t, identity=int64_t, number=int64_t, account=bytes, text=bytes
    )
    cdef int _write(self, DraftSection draft) except -1

@cython.locals(starts=Buffer, ends=Buffer, out=Buffer, at=Py_ssize_t, index=Py_ssize_t, place=Py_ssize_t)
cpdef bytes weave(bytes head, bytes order, bytes lines, int between, bytes tail)
