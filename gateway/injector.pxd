from ..protocol.commands.frame_parser cimport FrameParser
from ..runtime.node cimport Node

cdef class Injector(Node):
    cdef FrameParser _frame_parser
    cdef object _validators, _clock
    cdef double _busy_seconds
    cdef dict _slow

    cpdef handle(self, str sender, message)
    cdef _parse(self, request)
