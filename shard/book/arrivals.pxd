cimport cython
from libc.stdint cimport int64_t

from ...protocol cimport codes
from .account cimport Account
from .book cimport Book
from .links cimport Links
from .records cimport BookOrder
from .terms cimport Terms

cdef inline int submit(Book book, BookOrder order, Account account) except -1
cdef inline int accept(Book book, BookOrder order, Account account) except -1
cdef int check_pair(Book book, BookOrder limit, BookOrder stop, Account account) except -1
@cython.locals(first=Links, second=Links)
cdef int accept_pair(Book book, BookOrder limit, BookOrder stop, Account account) except -1
@cython.locals(links=Links, account=Account, partner=BookOrder)
cdef int modify(Book book, BookOrder order, int64_t price, int64_t remaining, trigger) except -1
@cython.locals(partner=BookOrder)
cdef int arrive_anew(Book book, BookOrder order, int64_t price, int64_t remaining, trigger) except -1
cdef inline int _admit(Book book, BookOrder order, Account account) except -1
@cython.locals(partner=BookOrder)
cdef BookOrder _holder(Book book, BookOrder order) except NULL
@cython.locals(terms=Terms, partner=BookOrder)
cdef _need(Book book, BookOrder order, int64_t price, int64_t remaining, trigger)
@cython.locals(terms=Terms)
cdef int _hold_funds(Book book, BookOrder order) except -1
