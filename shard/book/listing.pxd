cimport cython
from libc.stdint cimport int64_t

from ...protocol cimport codes
from .account cimport Account
from .book cimport Book
from .records cimport BookOrder

cpdef listing_of(Book book)
@cython.locals(account=Account, order=BookOrder)
cpdef list live_holds(Book book)
@cython.locals(account=Account)
cdef int configure(Book book, dict settings) except -1
@cython.locals(count=int64_t, order=BookOrder, newer=BookOrder)
cdef int64_t cancel_orders(Book book, Account account, int64_t side, int64_t reason) except -1
@cython.locals(account=Account, count=int64_t)
cdef int64_t delist(Book book, settlement_price) except -1
cdef int clear_delisted(Book book) except -1
cdef int _check_settings(Book book, old, new) except -1
@cython.locals(order=BookOrder)
cdef int _recount(Book book, Account account) except -1
