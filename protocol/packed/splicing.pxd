cimport cython
from libc.stdint cimport int64_t

from .. cimport codes, intrinsics
from .section cimport SectionReader, SectionWriter, first_section

cdef int64_t _LESS_ACCOUNT

@cython.locals(count=Py_ssize_t, index=Py_ssize_t, is_refused=bint, verdict=tuple, text=int64_t)
cpdef Py_ssize_t copy_commands(
    SectionReader section, Py_ssize_t first, Py_ssize_t stop, dict verdicts, SectionWriter writer
) except -1
@cython.locals(data=bytes, index=Py_ssize_t, identity=int64_t, is_named=bint)
cpdef bytes join_results(list sections)
@cython.locals(head=int64_t, identity=int64_t, account=int64_t, has_text=bint)
cdef int _copy_command(SectionReader section, Py_ssize_t index, dict accounts, SectionWriter writer) except -1
cdef bint _has_text_id(int64_t head) noexcept
