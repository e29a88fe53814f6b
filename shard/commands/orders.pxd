cimport cython

from ...protocol cimport codes, intrinsics
from ..book.account cimport Account
from ..book.book cimport Book
from ..book.records cimport BookOrder
from ..book.terms cimport Terms
from .matcher cimport Matcher

cpdef Account account_of(Matcher matcher, command, Book book=*)
cpdef bytes describe_order(Matcher matcher, command)
cpdef new_order(run, Matcher matcher, command)
@cython.locals(price=object, remaining=object)
cpdef change_order(run, Matcher matcher, command)
cpdef cancel_all(run, Matcher matcher, command)
cpdef cancel_owned(run, Matcher matcher, command)
@cython.locals(book=Book)
cpdef multi(run, Matcher matcher, command)
cdef BookOrder _live_order(Matcher matcher, command) except? NULL
cdef BookOrder _order_of(Book book, Account account, command) except NULL
cdef Terms _terms_of(Book book, command)
