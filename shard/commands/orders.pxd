cimport cython

from ...protocol cimport codes, intrinsics
from ...protocol.commands.record cimport CommandRecord
from ..book.account cimport Account
from ..book.book cimport Book
from ..book.records cimport BookOrder
from .matcher cimport Matcher
from .run cimport Run

cpdef Account account_of(Matcher matcher, command, Book book=*)
@cython.locals(record=CommandRecord)
cpdef bytes describe_order(Matcher matcher, command)
@cython.locals(record=CommandRecord)
cpdef one_order(Run run, Matcher matcher, command)
cpdef list accounts_of(Matcher matcher, command)
@cython.locals(account=Account)
cpdef cancel_all(Run run, Matcher matcher, command)
cpdef cancel_owned(Run run, Matcher matcher, command)
@cython.locals(book=Book)
cpdef multi(Run run, Matcher matcher, command)
cdef CommandRecord _record_of(command)
cdef BookOrder _leg_order(Book book, Account account, leg) except NULL
