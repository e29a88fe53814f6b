cimport cython

@cython.final
cdef class Poller:
    cdef object _poll
    cdef dict _callbacks

    cpdef list wait(self, double seconds)
    cpdef call_back(self, list ready)

@cython.final
cdef class PacketReader:
    cdef readonly object socket
    cdef object _buffer
    cdef Py_ssize_t _filled, _wanted

    @cython.locals(count=Py_ssize_t, start=Py_ssize_t, end=Py_ssize_t, filled=Py_ssize_t, wanted=Py_ssize_t)
    cpdef bint read(self, receive) except -1

@cython.final
cdef class PacketWriter:
    cdef str _path
    cdef Poller _poller
    cdef object _socket, _queue
    cdef Py_ssize_t _sent
    cdef bint _is_full

    cpdef send(self, bytes packet)
    cpdef flush(self)
    @cython.locals(packet=bytes, sent=Py_ssize_t)
    cdef _write(self)
