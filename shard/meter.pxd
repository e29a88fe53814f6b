cimport cython
from libc.stdint cimport int64_t

from ..protocol cimport intrinsics
from ..runtime.sampler cimport Sampler
from .book.book cimport Book
from .book.side cimport Side
from .book_set cimport BookSet

cdef double _LONG_SECONDS

@cython.final
cdef class Meter:
    cdef BookSet _book_set
    cdef object _clock, _now
    cdef Sampler _sampler
    cdef list _timings, _used
    cdef dict _changed, _accepted
    cdef double _marked_at, _surveyed_at, _cpu_at_mark, _cpu_at_survey

    @cython.locals(started=double, seconds=double)
    cpdef run(self, job)
    @cython.locals(book=Book, total=int64_t, index=Py_ssize_t)
    cdef int _share_out(self, double seconds) except -1
    cdef int _list(self, Book book) except -1
    cpdef welcome(self, Book book)
    @cython.locals(book=Book)
    cpdef survey(self)
    cdef _look(self, Book book)

cdef tuple _take_load(Book book)
