cimport cython
from libc.stdint cimport int64_t

from ...protocol cimport codes, intrinsics
from .account cimport Account
from .accounts cimport Accounts
from .archive cimport Archive
from .extras cimport Extras
from .records cimport BookOrder, Table

cdef int64_t _MAX_LIVE, _MAX_BLOCK_ORDERS, _SPARSE_UP_TO

@cython.final
cdef class OrderIndex:
    cdef readonly Accounts accounts
    cdef readonly int64_t live_count
    cdef readonly Extras extras
    cdef Archive ended
    cdef list _places, _blocks
    cdef BookOrder _spare, _draft
    cdef int64_t _bits, _room, _next, _soonest, _sooner, _later
    cdef bint _is_numbered
    cdef bytearray _number_block, _client_block
    cdef Table _by_number, _by_client

    cpdef Account account(self, bytes name)
    cdef inline Account account_of(self, BookOrder order)
    cdef inline BookOrder blank(self) except NULL
    cdef int keep_draft(self) except -1
    cdef int give_back(self, BookOrder order) except -1
    cdef inline BookOrder by_number(self, int64_t number) except? NULL
    cdef inline BookOrder by_numeric_id(self, int64_t account, int64_t client_id) noexcept
    cdef BookOrder by_text_id(self, int64_t account, bytes name) except? NULL
    cdef inline bint has_id_of(self, BookOrder order) except -1
    cdef BookOrder remembered(self, int64_t number) except NULL
    cdef inline int expect(self, int64_t account, int64_t client_id) except -1
    cdef int _expect_extras(self, BookOrder order, bint has_slots) except -1
    cdef inline int fetch_parts(self) except -1
    cdef inline void fetch_client(self, int64_t account, int64_t key) noexcept
    cdef inline BookOrder likely_order(self, int64_t account, int64_t key) noexcept
    cdef inline int check_room(self, Account account, int64_t count) except -1
    cdef inline int admit(self, BookOrder order, Account account) except -1
    cdef inline int retire(self, BookOrder order) except -1
    cdef int grow(self, int64_t count) except -1
    cdef int stop_numbering(self) except -1
    cdef int start_numbering(self) except -1
    @cython.locals(block=bytearray, index=Py_ssize_t, order=BookOrder)
    cdef int _make_tables(self, int64_t bits) except -1
    @cython.locals(index=int64_t, count=int64_t)
    cdef BookOrder _add_block(self) except NULL
    cdef inline int64_t _slot(self, int64_t account, int64_t key) noexcept
    cdef inline int64_t _client_slot(self, BookOrder order) except? -1
    cdef inline int _chain(self, BookOrder order) except -1
    cdef inline void _unchain_number(self, BookOrder order) noexcept
    cdef inline int _unchain_client(self, BookOrder order) except -1

@cython.locals(size=int64_t)
cdef int64_t _room_in(int64_t bits) except -1
