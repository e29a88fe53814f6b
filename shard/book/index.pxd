cimport cython
from libc.stdint cimport int64_t

from ...protocol cimport words
from .order cimport Account, Order

cdef int64_t _SEED, _MAX_LIVE, _MAX_SPARES, _SPARSE_UP_TO

@cython.final
cdef class OrderIndex:
    cdef readonly dict accounts
    cdef readonly int64_t live_count, ended_count
    cdef readonly Order first_ended
    cdef Order _last_ended, _spare
    cdef int64_t _spare_count, _bits, _mask, _room, _sooner, _later
    cdef list _by_number, _by_client

    cpdef Account account(self, bytes name)
    cpdef Order blank(self)
    @cython.locals(order=Order)
    cpdef Order by_number(self, int64_t number)
    cpdef Order remembered(self, int64_t number)
    @cython.locals(order=Order)
    cpdef Order by_client(self, Account account, int64_t client_id, bytes name)
    cdef int expect(self, Account account, int64_t client_id) except -1
    cdef int check_room(self, Account account) except -1
    cdef int admit(self, Order order, Order earlier) except -1
    cdef int retire(self, Order order) except -1
    cdef int forget(self, int64_t keep) except -1
    @cython.locals(order=Order, following=Order)
    cdef grow(self, int64_t count)
    @cython.locals(order=Order, account=Account)
    cdef int dismantle(self) except -1
    cdef inline Py_ssize_t _slot(self, int64_t salt, int64_t key) except -1
    cdef inline Py_ssize_t _client_slot(self, Account account, int64_t client_id, bytes name) except -1
    cdef int _chain_number(self, Order order) except -1
    cdef int _chain_client(self, Order order) except -1
    @cython.locals(link=Order)
    cdef int _unchain_number(self, Order order) except -1
    @cython.locals(link=Order)
    cdef int _unchain_client(self, Order order) except -1
