cimport cython
from libc.stdint cimport int64_t

from ..protocol cimport codes, words
from ..protocol.section cimport SectionReader, SectionWriter
from ..protocol.ticket cimport Ticket
from .book.book cimport Book
from .book.order cimport Account, Order
from .book.terms cimport Terms
from .feeds cimport Quotes

cdef Py_ssize_t _ID_AHEAD

@cython.final
cdef class Matcher:
    cdef readonly SectionWriter results
    cdef readonly Book book
    cdef readonly bytes default_account
    cdef public bytes owner
    cdef object _desk
    cdef Ticket _ticket
    cdef Py_ssize_t _at
    cdef int64_t _last_trade

    @cython.locals(accounts=list)
    cpdef bytes run(self, Book book, bytes data, bytes default_account, Quotes quotes)
    @cython.locals(account=Account)
    cdef int _run_records(self, SectionReader section, list accounts, Quotes quotes) except -1
    cdef int _enter(self, SectionReader section, Account account) except -1
    @cython.locals(client_id=int64_t, identity=int64_t, name=bytes)
    cdef int _change(self, SectionReader section, Account account) except -1
    @cython.locals(counted=int64_t)
    cdef int _modify(self, Order order) except -1
    cdef inline int64_t _price(self, int64_t otherwise) except? -1
    cdef inline int64_t _quantity(self, int64_t otherwise) except? -1
    cpdef Order find(self, Account account, int64_t number, int64_t client_id, bytes name)
    cpdef int mark_owner(self, Order order) except -1
    cpdef int put_json(self, bytes result) except -1
    cpdef int put_units(self) except -1
    @cython.locals(id_kind=int64_t, identity=int64_t, terms=bytes)
    cpdef int put_order(self, Order order, int64_t traded) except -1
    @cython.locals(seq=int64_t)
    cdef int _put_trades(self, Order taker, int64_t traded) except -1
