cimport cython
from libc.stdint cimport int64_t

from ...protocol cimport codes, intrinsics
from .book cimport Book
from .links cimport Links
from .records cimport BookOrder
from .stops cimport Stops

@cython.locals(parent=BookOrder, links=Links, account=int64_t, side=int64_t, stp=int64_t, limit=BookOrder, stop=BookOrder)
cdef open_exits(Book book, int64_t number, int64_t quantity)
@cython.locals(stops=Stops)
cdef _accept_exits(Book book, BookOrder limit, BookOrder stop)
@cython.locals(order=BookOrder, links=Links)
cdef BookOrder _make_exit(
    Book book, int64_t parent, int64_t account, int64_t side, int64_t stp, int64_t kind, int64_t price, int64_t quantity
) except NULL
@cython.locals(remaining=int64_t, links=Links)
cdef bint _enlarge(Book book, BookOrder first, int64_t quantity) except -1
