cimport cython
from libc.stdint cimport int64_t

from .. cimport codes, intrinsics
from ..buffer cimport Buffer

cdef int64_t _LOW_HALF

@cython.final
cdef class SectionWriter:
    cdef readonly Buffer out
    cdef readonly Py_ssize_t record_size, text_count
    cdef Buffer _texts
    cdef Py_ssize_t _start

    cpdef int begin(self, str symbol) except -1
    cpdef Py_ssize_t add_text(self, bytes text) except -1
    cpdef int add_command(self, int64_t head, int64_t identity, int64_t price, int64_t quantity) except -1
    cpdef int add_result(
        self, int64_t head, int64_t identity, int64_t price, int64_t quantity, int64_t number, int64_t filled
    ) except -1
    cpdef int add_text_record(self, int64_t kind, bytes text) except -1
    @cython.locals(count=int64_t, counts=int64_t)
    cpdef int end(self) except -1
    cpdef bytes take(self)

@cython.final
cdef class SectionReader:
    cdef readonly bytes data
    cdef readonly Py_ssize_t record_size, count, start, end
    cdef public Py_ssize_t stop
    cdef Buffer _text_ends
    cdef bint _has_text_ends

    cdef int restart(self, bytes data) except -1
    @cython.locals(counts=int64_t)
    cpdef bint step(self) except -1
    cpdef str symbol(self)
    cpdef bytes whole(self)
    cpdef Py_ssize_t offset(self, Py_ssize_t index) except -1
    cpdef int64_t kind(self, Py_ssize_t index) except -1
    cpdef int64_t identity(self, Py_ssize_t index) except? -1
    @cython.locals(count=Py_ssize_t, index=Py_ssize_t)
    cpdef Py_ssize_t command_count(self) except -1
    cpdef Py_ssize_t text_count(self) except -1
    cpdef bint has_text(self, int64_t number) except -1
    cdef Py_ssize_t text_start(self, int64_t number) except -1
    cdef Py_ssize_t text_end(self, int64_t number) except -1
    cpdef bytes text(self, int64_t number)
    @cython.locals(ends=Buffer, at=Py_ssize_t)
    cdef inline Buffer _ends(self)

@cython.locals(section=SectionReader)
cpdef SectionReader first_section(bytes data, Py_ssize_t record_size)
@cython.locals(section=SectionReader, found=list)
cpdef list sections_in(bytes run, Py_ssize_t record_size)
@cython.locals(section=SectionReader, found=list)
cpdef list symbols_in(bytes run)
@cython.locals(section=SectionReader, out=Buffer, passed=Py_ssize_t, place=Py_ssize_t)
cpdef bytes pick_sections(bytes run, list places)
