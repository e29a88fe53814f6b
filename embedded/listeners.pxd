cimport cython
from libc.stdint cimport int64_t

from ..protocol cimport codes, intrinsics
from ..shard.book.book cimport Book
from ..shard.book.records cimport BookOrder
from ..shard.commands.run cimport BookObserver, Run

@cython.final
cdef class Subscription:
    cdef readonly object channel, listener, symbol, account
    cdef public bint is_active

cdef class Listeners(BookObserver):
    cdef object waiting
    cdef bint is_empty, is_held
    cdef Run _run
    cdef list _subscriptions, _marks
    cdef dict _by_channel, _by_account

    @cython.locals(subscription=Subscription)
    cdef list deliver(self)
    cdef int opened(self, Book book) except -1
    @cython.locals(book=Book, last_event=int64_t, last_trade=int64_t, seq=int64_t, place=Py_ssize_t)
    cdef int published(self, list publications) except -1
    cdef int closed(self) except -1
    @cython.locals(seq=int64_t, order=BookOrder, triggers=dict)
    cdef int _collect_reports(self, Book book, int64_t first) except -1
    cdef int _queue(self, list wanting, event) except -1

cdef list _for_book(list subscriptions, Book book)
