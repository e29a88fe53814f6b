cimport cython
from libc.stdint cimport int64_t

from ...protocol cimport codes, words
from ...protocol.buffer cimport Buffer
from .book cimport Book
from .ledger cimport Ledger
from .order cimport Account, Level, Order
from .side cimport Walk
from .terms cimport Terms

cdef int64_t _ROW_SIZE, _HAS_NAME, _NO_LIMIT

@cython.final
cdef class _Words:
    cdef bytes data
    cdef Py_ssize_t at

    cdef bint has_more(self)
    cdef int64_t take(self) except? -1

@cython.locals(account=Account)
cpdef bytes dump(Book book)
@cython.locals(account=Account)
cpdef Book restore(bytes data)
@cython.locals(own=Terms)
cdef _put_order(Buffer rows, list names, dict terms, Order order, int64_t account_place)
@cython.locals(account=Account)
cdef _restore_orders(Book book, bytes data, list accounts, list names_backwards, dict terms)
@cython.locals(side=int64_t, level=Level)
cdef bytes _dump_queues(Book book)
cdef _restore_queues(Book book, bytes data)
