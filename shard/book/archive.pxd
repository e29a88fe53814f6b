cimport cython
from libc.stdint cimport int64_t

from ...protocol cimport codes, intrinsics
from .extras cimport Extras
from .order cimport restart_order, stored_head
from .records cimport BookOrder, order_block, order_in
from .ring_buffer cimport RingBuffer

cdef int64_t _ROWS_AHEAD

@cython.final
cdef class _Chains:
    cdef int64_t _size, last
    cdef bytearray _newest, _before

    cdef bint suits(self, RingBuffer rows) except -1
    cdef int add(self, int64_t seq, int64_t key) except -1
    cdef int64_t newest(self, int64_t key) except -1
    cdef int64_t before(self, int64_t seq) except -1
    cdef Py_ssize_t _place(self, int64_t key) except -1

@cython.final
cdef class Archive:
    cdef RingBuffer rows
    cdef Extras _extras
    cdef bytearray _block
    cdef _Chains _by_number, _by_client

    cdef inline int add(self, BookOrder order) except -1
    cdef BookOrder recall(self, int64_t seq) except NULL
    @cython.locals(seq=int64_t, chains=_Chains)
    cdef BookOrder by_number(self, int64_t number) except? NULL
    @cython.locals(seq=int64_t, chains=_Chains)
    cdef BookOrder by_client(self, int64_t account, int64_t client_id, bytes name) except? NULL
    @cython.locals(seq=int64_t)
    cdef inline int forget(self, int64_t keep) except -1
    cdef int _fetch_extras(self, int64_t seq, bint has_slots) except -1
    cdef int64_t _account(self, int64_t seq) except -1
    cdef int64_t _terms(self, int64_t seq) except? -1

cdef int64_t _key_of(int64_t account, int64_t client_id, bytes name) except -1
