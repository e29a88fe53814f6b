cimport cython
from libc.stdint cimport int64_t

from ...protocol cimport codes, intrinsics
from ...protocol.units cimport Units
from .account cimport Account
from .accounts cimport Accounts
from .bands cimport Bands
from .extras cimport Extras
from .index cimport OrderIndex
from .lifetimes cimport Lifetimes
from .limits cimport Limits
from .log cimport Log
from .records cimport BookOrder
from .side cimport Side
from .stops cimport Stops
from .terms cimport Terms

@cython.final
cdef class Book:
    cdef readonly str symbol
    cdef readonly Side bids, asks
    cdef readonly OrderIndex orders
    cdef readonly Accounts accounts
    cdef readonly Extras extras
    cdef readonly Log log
    cdef readonly int64_t last_number, history, phase, reopens_at
    cdef int64_t largest, wakes_at, indexed_accounts, commands
    cdef double seconds
    cdef bint is_kept, is_metered
    cdef readonly bint is_configured
    cdef readonly list units_versions
    cdef readonly object instrument
    cdef readonly Lifetimes lifetimes
    cdef readonly Units units
    cdef readonly Limits limits
    cdef readonly Bands bands
    cdef readonly Stops stops
    cdef tuple _clearing, _sides

    cpdef bint exists(self)
    cpdef inline Side side(self, int64_t side)
    cdef inline Side opposite(self, int64_t side)
    cdef inline int fetch_parts(self) except -1
    cdef inline int enter(self, BookOrder order, int64_t report) except -1
    cdef int match(self, BookOrder incoming, int64_t limit) except -1
    cdef inline int trade(self, BookOrder maker, BookOrder taker, int64_t price, int64_t quantity, int64_t aggressor) except -1
    cdef int fill(self, BookOrder order, bint is_taker, int64_t price, int64_t quantity) except -1
    cdef int prevent_self_trade(self, BookOrder resting, BookOrder incoming) except -1
    cdef int give_way(self, BookOrder order, int64_t quantity) except -1
    cdef int end(self, BookOrder order, int64_t status, int64_t reason) except -1
    cdef inline int64_t shrink(self, BookOrder order, int64_t quantity, int64_t shown) except -1
    cdef int reduce(self, BookOrder order, int64_t quantity) except -1
    cdef inline int64_t lift(self, BookOrder order) except -1
    cdef inline int show(self, BookOrder order, int64_t report) except -1
    cdef inline int rest(self, BookOrder order) except -1
    @cython.locals(display=int64_t)
    cdef inline int64_t full_slice(self, BookOrder order) except? -1
    cdef int run_stops(self) except -1
    cdef int requeue(self, BookOrder stop) except -1
    cdef inline bint stays_reached(self, BookOrder order, new_trigger) except -1
    cdef Stops make_stops(self)
    cdef int hold(self, BookOrder order) except -1
    @cython.locals(terms=Terms)
    cdef int track(self, BookOrder order) except -1

    cdef inline int submit(self, BookOrder order, Account account) except -1
    cdef inline int check_new(self, BookOrder order, Account account) except -1
    cdef inline int accept(self, BookOrder order, Account account) except -1
    cdef inline int cancel(self, BookOrder order) except -1
    cdef int modify(self, BookOrder order, int64_t price, int64_t remaining, trigger=*) except -1
    @cython.locals(display=int64_t)
    cdef inline int check_arrival(self, BookOrder order, int64_t price, int64_t quantity, int64_t added, trigger) except -1
    cdef int check_stop(self, BookOrder order, trigger) except -1
    cdef int check_phase(self, BookOrder order) except -1
    cdef inline bint overflows(self, BookOrder order, int64_t price, int64_t quantity) except -1
    @cython.locals(is_short=bint, quantity=int64_t)
    cdef int size_by_amount(self, BookOrder order, Account account, Terms terms) except -1
    @cython.locals(account=Account)
    cpdef configure(self, settings)
    cdef int use_rules(self, int64_t version) except -1
    cdef int trip_breaker(self, int64_t price) except -1
    cpdef set_phase(self, int64_t phase, int64_t reason, int64_t reopens_at)
    cdef int uncross(self, int64_t price) except -1
    @cython.locals(deadline=int64_t)
    cpdef int advance(self, int64_t now) except -1
    cpdef set_clock_back(self, int64_t was, int64_t now)
    @cython.locals(expiry=int64_t)
    cpdef int64_t deadline(self) except? -1
    cpdef inline int forget(self) except -1

cdef _duplicate(int64_t client_id, bytes name)
