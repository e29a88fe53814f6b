cimport cython

@cython.final
cdef class FixSender:
    cdef readonly object name, sent_at
    cdef object _writer, _behind
    cdef list _uncommitted
    cdef Py_ssize_t _uncommitted_bytes, _unread_bytes

    cpdef add(self, bytes message)
