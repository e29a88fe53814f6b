cimport cython

from .book.book cimport Book
from .commands.run cimport Run
from .commands.matcher cimport Matcher
from .market_data.publisher cimport Subscribers, Publisher

@cython.final
cdef class BookSet:
    cdef readonly object books
    cdef public Subscribers subscribers
    cdef readonly Matcher matcher
    cdef Run _run
    cdef dict _deadline_of
    cdef object _deadlines

    @cython.locals(run=Run, publisher=Publisher, touched=Book)
    cpdef run(self, job)
    cpdef keep(self, Book book)
    cdef _schedule(self, str symbol, deadline)
