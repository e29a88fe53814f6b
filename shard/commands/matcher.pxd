cimport cython
from libc.stdint cimport int64_t

from ...protocol cimport codes, intrinsics
from ...protocol.buffer cimport Buffer
from ...protocol.packed.section cimport SectionReader, SectionWriter
from ...protocol.commands.record cimport CommandRecord
from ...protocol.results.json_writer cimport JsonWriter
from ..book.account cimport Account
from ..book.book cimport Book
from ..book.records cimport BookOrder
from ..book.terms cimport Terms
from ..market_data.feeds cimport Quotes
from ..market_data.history cimport History

cdef Py_ssize_t _AHEAD

@cython.final
cdef class Matcher:
    cdef readonly SectionWriter results
    cdef readonly Book book
    cdef public bytes default_account, owner
    cdef CommandRecord _terms
    cdef JsonWriter _terms_writer
    cdef object _handler
    cdef bint has_totals
    cdef BookOrder second_leg
    cdef tuple budget
    cdef Buffer _records
    cdef Py_ssize_t _at, commands
    cdef int64_t _last_trade, _max_trades

    cdef int run(self, Book book, SectionReader section, Quotes quotes) except -1
    @cython.locals(account=Account, name=bytes, last_text=int64_t, rest=CommandRecord)
    cdef int _run_records(self, SectionReader section, Quotes quotes) except -1
    cdef int _expect(self, SectionReader section, Py_ssize_t at, int64_t text, int64_t place) except -1
    cdef Account _account(self, SectionReader section, int64_t text)
    cdef BookOrder apply_record(self, Account account, CommandRecord record) except? NULL
    cdef inline BookOrder apply(
        self, Account account, int64_t head, int64_t identity, bytes name, int64_t price, int64_t quantity, CommandRecord rest
    ) except? NULL
    @cython.locals(book=Book, stop=BookOrder)
    cdef int _submit_pair(self, BookOrder limit, Account account, CommandRecord rest) except -1
    cdef int _read_addition(self, SectionReader section, int64_t head, int64_t first, int64_t second, int64_t third) except -1
    cdef inline BookOrder find(self, int64_t account, int64_t id_kind, int64_t identity, bytes name) except? NULL
    cpdef int put_json(self, bytes result) except -1
    cpdef int put_units(self) except -1
    @cython.locals(id_kind=int64_t, identity=int64_t, has_totals=bint)
    cdef inline put_order(self, BookOrder order, int64_t traded)
    @cython.locals(stop=BookOrder)
    cdef bytes result_json(self, History history, BookOrder order, int64_t traded)
    @cython.locals(seq=int64_t)
    cdef bint _needs_json(self, BookOrder order, int64_t traded) except -1
    cdef int _put_terms(self, BookOrder order, Terms terms) except -1
    @cython.locals(seq=int64_t)
    cdef int _put_trades(self, BookOrder taker, int64_t traded) except -1
    cdef int _put_unknown(self, int64_t head, int64_t identity, bytes name) except -1
    cdef inline int _put(
        self, int64_t head, int64_t identity, int64_t price, int64_t quantity, int64_t number, int64_t filled
    ) except -1
