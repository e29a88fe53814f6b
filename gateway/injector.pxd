cimport cython

from ..protocol.commands.frame_parser cimport FrameParser
from ..runtime.node cimport Node

cdef class Injector(Node):
    cdef public FrameParser _frame_parser
    cdef object _validators, _clock
    cdef double _busy_seconds
    cdef dict _slow

    @cython.locals(requests=list, first=Py_ssize_t, stop=Py_ssize_t)
    cpdef handle(self, str sender, message)
    cdef _parse(self, request)
    @cython.locals(index=Py_ssize_t, count=Py_ssize_t)
    cdef _parse_in_a_row(self, list requests, parsed)

cdef _parsed(request, batch)
cdef bint _may_follow(earlier, request) except -1
cdef bint _is_apart(request) except -1
