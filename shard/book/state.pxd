cimport cython
from libc.stdint cimport int64_t

from ...protocol cimport codes, words
from ...protocol.buffer cimport Buffer
from .book cimport Book
from .ledger cimport Ledger
from .order cimport Account, Level, Order
from .side cimport Walk
from .terms cimport Terms

cdef int64_t _ROW_SIZE, _HAS_NAME, _NO_LIMIT, _LISTS_AT_ONCE

@cython.final
cdef class _Words:
    cdef bytes data
    cdef Py_ssize_t at

    cdef bint has_more(self)
    cdef int64_t take(self) except? -1

@cython.final
cdef class Dumper:
    cdef Book _book
    cdef list _unread, _walks, _oldest, _fronts
    cdef dict _places
    cdef Order _ended

    @cython.locals(order=Order)
    cpdef tuple rows(self, int64_t most)
    @cython.locals(order=Order, level=Level)
    cpdef bytes queues(self, int64_t most)

@cython.final
cdef class Restorer:
    cdef Book _book
    cdef list _accounts, _reached

cpdef bytes dump(Book book)
cpdef Book restore(bytes data)
@cython.locals(order=Order, count=int64_t)
cpdef int64_t shed(Book book, Account account, int64_t most) except -1
@cython.locals(own=Terms)
cdef _put_order(Buffer rows, list names, dict terms, Order order, int64_t account_place)
@cython.locals(account=Account)
cdef Account _restore_account(Book book, bytes name, ledger)
@cython.locals(account=Account)
cdef _restore_orders(Book book, bytes data, list accounts, list names_backwards, dict terms)
@cython.locals(order=Order)
cdef _restore_queues(Book book, bytes data)
