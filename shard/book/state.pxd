cimport cython
from libc.stdint cimport int64_t

from ...protocol cimport codes, intrinsics
from ...protocol.buffer cimport Buffer
from .account cimport Account
from .book cimport Book
from .records cimport BookOrder, Table
from .side cimport Walk
from .terms cimport Terms

cdef int64_t _ROW_SIZE, _HAS_NAME, _HAS_TOTALS, _LISTS_AT_ONCE

@cython.final
cdef class _Words:
    cdef bytes data
    cdef Py_ssize_t at

    cdef bint has_more(self)
    cdef int64_t take(self) except? -1

@cython.final
cdef class _Cursors:
    cdef bytearray _block
    cdef Table _orders
    cdef int64_t count

    cdef int add(self, BookOrder order) except -1
    cdef BookOrder at(self, int64_t place) noexcept
    cdef int64_t restart(self) noexcept

@cython.final
cdef class Dumper:
    cdef Book _book
    cdef list _unread, _walks
    cdef _Cursors _oldest, _fronts
    cdef int64_t _ended

    @cython.locals(each=Account)
    cpdef outline(self)
    @cython.locals(account=Account, place=int64_t, order=BookOrder)
    cpdef tuple rows(self, int64_t most)
    @cython.locals(walk=Walk, place=int64_t, order=BookOrder)
    cpdef bytes queues(self, int64_t most)

@cython.final
cdef class Restorer:
    cdef Book _book
    cdef list _reached
    cdef bint _is_day_over

cdef _dump_terms(Terms terms)
cdef _restore_terms(Terms terms, state)
@cython.locals(client_id=int64_t, head=int64_t)
cdef _put_row(Book book, BookOrder order, Buffer rows, list names, dict terms)
cdef _restore_account(Book book, bytes name, ledger)
cdef _restore_orders(Book book, bytes data, list names_backwards, dict terms)
@cython.locals(display=int64_t, has_slice=bint, is_too_deep=bint)
cdef int _check_sizes(Book book, BookOrder order) except -1
@cython.locals(place=int64_t)
cdef _restore_queues(Book book, bytes data)
