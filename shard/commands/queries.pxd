cimport cython

from ...protocol cimport codes
from ..book.account cimport Account
from ..book.book cimport Book
from .matcher cimport Matcher
from .run cimport Run

cpdef dispatch(Run run, Matcher matcher, bytes text)
cpdef _configure(Run run, Matcher matcher, command)
cpdef _delist(Run run, Matcher matcher, command)
@cython.locals(book=Book)
cpdef _phase(Run run, Matcher matcher, command)
cpdef _clock(Run run, Matcher matcher, command)
cpdef _clock_back(Run run, Matcher matcher, command)
cpdef _resume(Run run, Matcher matcher, command)
@cython.locals(account=Account)
cpdef bytes _orders(Run run, Matcher matcher, command)
@cython.locals(account=Account)
cpdef bytes _position(Run run, Matcher matcher, command)
cdef dict _describe_position(Run run, Book book, Account account)
cpdef _history_page(Run run, Matcher matcher, command)
