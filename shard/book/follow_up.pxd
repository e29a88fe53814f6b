cimport cython

from ...protocol cimport codes
from .book cimport Book
from .records cimport BookOrder
from .terms cimport Terms

@cython.locals(unprotected=dict)
cdef int follow_up(Book book) except -1
@cython.locals(limit=BookOrder)
cdef int _run_stop(Book book, BookOrder stop) except -1
@cython.locals(own=Terms, other=Terms)
cdef int _take_over(Book book, BookOrder stop, BookOrder limit) except -1
