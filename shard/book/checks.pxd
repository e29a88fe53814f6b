cimport cython
from libc.stdint cimport int64_t

from ...protocol cimport codes, intrinsics
from .account cimport Account
from .book cimport Book
from .links cimport Links
from .records cimport BookOrder, PriceLevel
from .side cimport Side
from .terms cimport Terms

cdef int check_listed(Book book) except -1
cdef int check_new(Book book, BookOrder order, Account account, int64_t count) except -1
@cython.locals(display=int64_t)
cdef int check_arrival(
    Book book, BookOrder order, Account account, int64_t price, int64_t quantity, int64_t added, trigger
) except -1
cdef int check_exits(BookOrder order, Links links, int64_t price) except -1
cdef bint stays_reached(Book book, BookOrder order, new_trigger) except -1
cdef bint has_room_to_reduce(Book book, int64_t place, int64_t count) except -1
cdef duplicate_of(Book book, BookOrder order)
@cython.locals(added=int64_t)
cdef int _check_with_terms(Book book, BookOrder order, Account account, Terms terms, int64_t count) except -1
cdef int _check_last(Book book, BookOrder order, Account account, Terms terms) except -1
cdef int64_t _reducible_for_new(Book book, BookOrder order, Account account, int64_t count) except -1
cdef int _check_bracket(Book book, BookOrder order, Links links) except -1
cdef int _check_phase(Book book, BookOrder order) except -1
@cython.locals(opposite=Side, level=PriceLevel)
cdef int _check_notional(Book book, BookOrder order, int64_t price, int64_t quantity, trigger) except -1
@cython.locals(is_short=bint, quantity=int64_t)
cdef int _size_by_amount(Book book, BookOrder order, Account account, Terms terms) except -1
