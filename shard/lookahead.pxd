cimport cython
from libc.stdint cimport int64_t

from ..protocol cimport codes, intrinsics
from ..protocol.packed.section cimport SectionReader
from .book.accounts cimport Accounts
from .book.book cimport Book
from .book.index cimport OrderIndex
from .book.records cimport BookOrder, PriceLevel

cdef Py_ssize_t _GROUP_COMMANDS, _COMMANDS_A_SECTION, _LAST_STEP

@cython.final
cdef class _Guess:
    cdef Book book
    cdef bint is_first, is_new
    cdef int64_t side, price, account_tag, account, client_key

    cdef inline int step(self, Py_ssize_t step) except -1
    cdef inline int _step_command(self, Py_ssize_t step) except -1

@cython.final
cdef class Lookahead:
    cdef dict _books
    cdef Book _blank
    cdef list _guesses
    cdef Py_ssize_t _count

    @cython.locals(book=Book, guess=_Guess, step=Py_ssize_t, index=Py_ssize_t)
    cdef list load(self, SectionReader section, bytes default_account)
    @cython.locals(guess=_Guess, index=Py_ssize_t, identity=int64_t)
    cdef int _guess(self, Book book, SectionReader section, bytes default_account) except -1

cdef int _step_book(Book book, Py_ssize_t step) except -1
cdef int _step_order(Book book, BookOrder order, Py_ssize_t step) except -1
cdef void _fetch_ends(PriceLevel level) noexcept
