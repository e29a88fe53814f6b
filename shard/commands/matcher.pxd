cimport cython
from libc.stdint cimport int64_t

from ...protocol cimport codes, intrinsics
from ...protocol.buffer cimport Buffer
from ...protocol.packed.section cimport SectionReader, SectionWriter
from ..book.account cimport Account
from ..book.book cimport Book
from ..book.records cimport BookOrder
from ..book.terms cimport Terms
from ..market_data.feeds cimport Quotes

cdef Py_ssize_t _ID_AHEAD

@cython.final
cdef class Matcher:
    cdef readonly SectionWriter results
    cdef readonly Book book
    cdef readonly bytes default_account
    cdef public bytes owner
    cdef object _handler
    cdef Buffer _records
    cdef Py_ssize_t _at
    cdef int64_t _last_trade

    @cython.locals(accounts=list)
    cpdef bytes run(self, Book book, bytes data, bytes default_account, Quotes quotes)
    @cython.locals(account=Account, name=bytes, last_text=int64_t)
    cdef int _run_records(self, SectionReader section, list accounts, Quotes quotes) except -1
    @cython.locals(account=Account)
    cdef Account _account(self, SectionReader section, list accounts, int64_t text)
    cdef inline BookOrder apply(
        self, Account account, int64_t head, int64_t identity, bytes name, int64_t price, int64_t quantity
    ) except? NULL
    cdef inline BookOrder _enter(
        self, Account account, int64_t head, int64_t identity, bytes name, int64_t price, int64_t quantity
    ) except NULL
    @cython.locals(counted=int64_t)
    cdef int _change(self, BookOrder order, int64_t head, int64_t price, int64_t quantity) except -1
    cdef inline int64_t _ticks(self, int64_t head, int64_t price, int64_t otherwise) except? -1
    cdef inline int64_t _lots(self, int64_t head, int64_t quantity, int64_t otherwise) except? -1
    cdef inline BookOrder find(self, int64_t account, int64_t id_kind, int64_t identity, bytes name) except? NULL
    cdef int mark_owner(self, BookOrder order) except -1
    cpdef int put_json(self, bytes result) except -1
    cpdef int put_units(self) except -1
    @cython.locals(id_kind=int64_t, identity=int64_t)
    cdef inline int put_order(self, BookOrder order, int64_t traded) except -1
    cdef int _put_terms(self, BookOrder order, Terms terms) except -1
    @cython.locals(seq=int64_t)
    cdef int _put_trades(self, BookOrder taker, int64_t traded) except -1
    cdef int _put_unknown(self, int64_t head, int64_t identity, bytes name) except -1
    cdef inline int _put(
        self, int64_t head, int64_t identity, int64_t price, int64_t quantity, int64_t number, int64_t filled
    ) except -1

cdef int64_t _id_kind(int64_t head) noexcept
cdef no_price(BookOrder order)
