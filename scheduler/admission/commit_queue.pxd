cimport cython

from ...runtime.sampler cimport Sampler
from ..routing.dispatch cimport Dispatch
from ..routing.frame cimport Frame

@cython.final
cdef class CommitQueue:
    cdef Dispatch _dispatch
    cdef Sampler _sampler
    cdef object _journal, _monitor, _held

    cpdef hold_frame(self, Frame frame)
    @cython.locals(frame=Frame)
    cpdef release(self)
    cdef _start(self, Frame frame)
