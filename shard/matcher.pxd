cimport cython
from libc.stdint cimport int64_t

from ..protocol cimport codes, words
from ..protocol.section cimport SectionReader, SectionWriter
from ..protocol.ticket cimport Ticket
from .book.book cimport Book
from .book.order cimport Account, Order
from .book.terms cimport Terms
from .feeds cimport Quotes

@cython.final
cdef class Matcher:
    cdef readonly SectionWriter results
    cdef readonly Book book
    cdef readonly bytes default_account
    cdef public bytes owner
    cdef object _desk
    cdef Ticket _ticket

    @cython.locals(index=Py_ssize_t, account=Account, accounts=list)
    cpdef bytes run(self, Book book, bytes data, bytes default_account, Quotes quotes)
    @cython.locals(client_id=int64_t, counted=int64_t, identity=int64_t, name=bytes)
    cdef _run_ticket(self, SectionReader section, Account account)
    cdef int64_t _price(self, int64_t otherwise) except? -1
    cdef int64_t _quantity(self, int64_t otherwise) except? -1
    cpdef Order find(self, Account account, int64_t number, int64_t client_id, bytes name)
    cpdef mark_owner(self, Order order)
    cpdef put_json(self, bytes result)
    cpdef put_units(self)
    @cython.locals(id_kind=int64_t, identity=int64_t, terms=bytes)
    cpdef put_order(self, Order order, int64_t traded)
    @cython.locals(seq=int64_t)
    cdef _put_trades(self, Order taker, int64_t traded)
