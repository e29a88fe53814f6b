cimport cython
from libc.stdint cimport int64_t

from ...protocol cimport codes
from .auction cimport CallAuction
from .book cimport Book
from .lifetimes cimport Lifetimes
from .records cimport BookOrder

cdef set_phase(Book book, int64_t phase, int64_t reason, bint is_closing)
cdef follow_schedule(Book book)
@cython.locals(instant=int64_t)
cdef int advance(Book book, int64_t now, int64_t horizon) except -1
cdef int expire_after_close(Book book, int64_t most) except -1
cdef int set_clock_back(Book book, int64_t was, int64_t now) except -1
@cython.locals(lifetimes=Lifetimes)
cdef int _do_what_is_due(Book book, int64_t instant) except -1
cdef bint _skip_days(Book book, int64_t until) except -1
@cython.locals(auction=CallAuction, price=object)
cdef _uncross(Book book, int64_t time_in_force)
@cython.locals(buy=BookOrder, sell=BookOrder, maker=BookOrder, taker=BookOrder)
cdef int _trade_at(Book book, int64_t price, list buys, list sells) except -1
cdef int _cancel_unfilled(Book book, int64_t time_in_force) except -1
cdef int _end_day(Book book) except -1
