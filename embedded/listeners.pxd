cimport cython
from libc.stdint cimport int64_t

from ..protocol cimport codes, intrinsics
from ..shard.book.book cimport Book
from ..shard.commands.run cimport BookObserver, Run
from ..shard.market_data.past cimport PastOrders

@cython.final
cdef class Subscription:
    cdef readonly object channel, listener, symbol, account
    cdef public bint is_active

    cdef bint wants(self, Book book) except -1

@cython.final
cdef class BookMark:
    cdef Book book
    cdef int64_t event, trade

    cdef int move_to(self, Book book) except -1

cdef class Listeners(BookObserver):
    cdef object waiting
    cdef bint is_empty, is_held
    cdef Run _run
    cdef int64_t _number
    cdef bytes _owner
    cdef list _subscriptions, _for_all, _marks, for_balances
    cdef dict _by_channel, _by_account

    @cython.locals(subscription=Subscription)
    cdef list deliver(self)
    cdef int note_owner(self, int64_t number, bytes account) except -1
    @cython.locals(mark=BookMark)
    cdef int opened(self, Book book) except -1
    @cython.locals(mark=BookMark, book=Book, first_event=int64_t, first_trade=int64_t, seq=int64_t)
    cdef int published(self, list publications) except -1
    cdef int closed(self) except -1
    @cython.locals(seq=int64_t, number=int64_t, past=PastOrders)
    cdef int _collect_reports(self, Book book, int64_t first) except -1
    @cython.locals(subscription=Subscription)
    cdef int _queue(self, list wanting, Book book, event) except -1

@cython.locals(subscription=Subscription)
cdef bint _any_wants(list subscriptions, Book book) except -1
