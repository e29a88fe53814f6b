cimport cython
from libc.stdint cimport int64_t

from ..protocol cimport codes, intrinsics
from .book.book cimport Book
from .book.records cimport BookOrder
from .commands.run cimport BookObserver, Run
from .market_data.recollection cimport RowWriter, tells_of_end, tells_of_fill, trade_runs

cdef Py_ssize_t _ROWS_AT_ONCE

cdef class Recorder(BookObserver):
    cdef readonly list fills, orders, runs
    cdef public bint is_on
    cdef object _on_full
    cdef list _taken
    cdef RowWriter _writer

    cdef int _observe(self, Run run) except -1
    cdef int opened(self, Book book) except -1
    @cython.locals(book=Book, event=int64_t, trade=int64_t, place=Py_ssize_t)
    cdef int published(self, list publications) except -1
    cdef int closed(self) except -1
    @cython.locals(writer=RowWriter, is_turned=bint, seq=int64_t, head=int64_t, order=BookOrder)
    cdef int _take_events(self, Book book, int64_t first) except -1
