cimport cython
from libc.stdint cimport int64_t

from ...protocol cimport codes, intrinsics
from ...protocol.units cimport Units
from .account cimport Account
from .accounts cimport Accounts
from .auction cimport CallAuction
from .bands cimport Bands
from .extras cimport Extras
from .funding cimport Funding
from .index cimport OrderIndex
from .lifetimes cimport Lifetimes
from .limits cimport Limits
from .links cimport Links
from .log cimport Log
from .records cimport BookOrder
from .reduce_only cimport ReduceOnlyOrders
from .side cimport Side
from .stops cimport Stops
from .terms cimport Terms

cdef int64_t _DAY_US

@cython.final
cdef class Book:
    cdef readonly str symbol
    cdef readonly Side bids, asks
    cdef readonly OrderIndex orders
    cdef readonly Accounts accounts
    cdef readonly Extras extras
    cdef readonly Log log
    cdef readonly int64_t last_number, history, phase, reopens_at, changes_at
    cdef int64_t largest, wakes_at, indexed_accounts, commands
    cdef double seconds
    cdef bint is_kept, is_metered, has_new_listing, is_listed_only, is_closing, is_day_over
    cdef readonly bint is_configured, is_unlisted
    cdef readonly Lifetimes lifetimes
    cdef readonly Units units
    cdef readonly Limits limits
    cdef readonly Bands bands
    cdef readonly Stops stops
    cdef ReduceOnlyOrders reduce_only
    cdef readonly Funding funding
    cdef list movements
    cdef tuple _sides, _clearing
    cdef readonly list units_versions
    cdef readonly object instrument, schedule
    cdef dict for_auction, unprotected, _versions

    cpdef bint exists(self)
    cdef int mark_listed(self) except -1
    cpdef inline Side side(self, int64_t side)
    cdef inline Side opposite(self, int64_t side)
    cdef inline int fetch_parts(self) except -1
    cdef inline int enter(self, BookOrder order, int64_t report) except -1
    @cython.locals(quantity=int64_t)
    cdef int match(self, BookOrder incoming, int64_t limit) except -1
    @cython.locals(quantity=int64_t)
    cdef inline int64_t tradable(self, BookOrder resting, BookOrder incoming) except -1
    @cython.locals(version=int64_t)
    cdef inline int trade(self, BookOrder maker, BookOrder taker, int64_t price, int64_t quantity, int64_t aggressor) except -1
    cdef int fill(self, BookOrder order, bint is_taker, int64_t price, int64_t quantity, int64_t version) except -1
    cdef int prevent_self_trade(self, BookOrder resting, BookOrder incoming) except -1
    cdef int give_way(self, BookOrder order, int64_t quantity, int64_t reason) except -1
    @cython.locals(partner=BookOrder)
    cdef int end(self, BookOrder order, int64_t status, int64_t reason) except -1
    cdef inline int64_t shrink(self, BookOrder order, int64_t quantity, int64_t shown) except -1
    cdef int reduce(self, BookOrder order, int64_t quantity) except -1
    cdef inline int64_t lift(self, BookOrder order) except -1
    cdef inline int show(self, BookOrder order, int64_t report) except -1
    cdef inline int rest(self, BookOrder order) except -1
    @cython.locals(display=int64_t)
    cdef inline int64_t full_slice(self, BookOrder order) except? -1
    cdef int requeue(self, BookOrder stop) except -1
    cdef Stops make_stops(self)
    cdef int hold(self, BookOrder order) except -1
    @cython.locals(terms=Terms)
    cdef track(self, BookOrder order)
    cdef int untrack(self, BookOrder order, Terms terms) except -1
    @cython.locals(links=Links)
    cdef inline int commit(self, BookOrder order, int64_t change) except -1
    cdef inline int cancel(self, BookOrder order) except -1
    cdef inline bint overflows(self, BookOrder order, int64_t price, int64_t quantity) except -1

    @cython.locals(links=Links)
    cdef BookOrder partner_of(self, BookOrder order) except? NULL
    @cython.locals(own=Links, other=Links)
    cdef BookOrder unpair(self, BookOrder order) except? NULL
    cdef int match_partner(self, BookOrder order) except -1
    @cython.locals(links=Links)
    cdef int pass_on_fill(self, BookOrder order, int64_t quantity) except -1
    cdef int64_t reducible(self, BookOrder order) except -1
    @cython.locals(links=Links, excess=int64_t)
    cdef bint cut(self, BookOrder order) except -1
    @cython.locals(order=BookOrder)
    cdef int cut_all(self) except -1

    @cython.locals(makers=int64_t, takers=int64_t)
    cdef int64_t version_for(self, BookOrder maker, BookOrder taker) except -1
    @cython.locals(buy=BookOrder, sell=BookOrder, terms=Terms)
    cdef int settle(self, BookOrder maker, BookOrder taker, int64_t price, int64_t quantity, int64_t version) except -1

    cdef int64_t version_of(self, bytes text) except -1
    cdef int use_rules(self, int64_t version) except -1
    cdef int trip_breaker(self, int64_t price) except -1
    cdef int change_phase(self, int64_t phase, int64_t reason, int64_t reopens_at) except -1
    @cython.locals(auction=CallAuction)
    cdef CallAuction call_auction(self, int64_t time_in_force)
    @cython.locals(auction=CallAuction)
    cpdef clearing(self)
    cpdef int64_t deadline(self) except? -1
    @cython.locals(soonest=int64_t)
    cdef inline int64_t next_instant(self) except? -1
    cpdef inline int forget(self) except -1

cdef int64_t _sooner(int64_t first, int64_t second) noexcept
