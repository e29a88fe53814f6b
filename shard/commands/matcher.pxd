cimport cython
from libc.stdint cimport int64_t

from ...protocol cimport codes, intrinsics
from ...protocol.buffer cimport Buffer
from ...protocol.packed.section cimport SectionReader, SectionWriter
from ...protocol.commands.record cimport CommandRecord
from ...protocol.results.json_writer cimport JsonWriter
from ...protocol.units cimport Step
from ..book.account cimport Account
from ..book.book cimport Book
from ..book.records cimport BookOrder
from ..book.terms cimport Terms
from ..market_data.feeds cimport Quotes

cdef Py_ssize_t _AHEAD

@cython.final
cdef class Matcher:
    cdef readonly SectionWriter results
    cdef readonly Book book
    cdef public bytes default_account, owner
    cdef CommandRecord _terms
    cdef JsonWriter _terms_writer
    cdef object _handler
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
    cdef inline BookOrder make_order(
        self, Account account, int64_t head, int64_t identity, bytes name, int64_t price, int64_t quantity, CommandRecord rest
    ) except NULL
    @cython.locals(terms=Terms)
    cdef int _give_terms(self, BookOrder order, CommandRecord rest) except -1
    @cython.locals(counted=int64_t, trigger=object)
    cdef _change(self, BookOrder order, int64_t head, int64_t price, int64_t quantity, CommandRecord rest)
    cdef inline int64_t _ticks(self, int64_t head, int64_t price, int64_t otherwise, CommandRecord rest) except? -1
    cdef inline int64_t _lots(self, int64_t head, int64_t quantity, int64_t otherwise, CommandRecord rest) except? -1
    cdef inline BookOrder find(self, int64_t account, int64_t id_kind, int64_t identity, bytes name) except? NULL
    cdef int _mark_owner(self, BookOrder order) except -1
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
cdef int64_t _count_steps(Step step, str field, int64_t mantissa, int64_t scale, CommandRecord rest) except? -1
