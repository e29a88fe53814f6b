cimport cython
from libc.stdint cimport int64_t

from ..protocol cimport codes, intrinsics
from ..protocol.buffer cimport Buffer
from ..protocol.packed.section cimport SectionReader, first_section
from ..protocol.results.reader cimport ResultReader
from .book.book cimport Book
from .commands.matcher cimport Matcher
from .commands.run cimport Run
from .lookahead cimport Lookahead

cdef int64_t _NEVER_WAKES

@cython.final
cdef class BookSet:
    cdef readonly dict books
    cdef readonly Matcher matcher
    cdef readonly Run current
    cdef readonly str symbol
    cdef public object on_section
    cdef readonly int64_t wakes_at
    cdef list used
    cdef SectionReader _section, _ahead
    cdef ResultReader _results
    cdef Lookahead _lookahead
    cdef Buffer usage, _digests
    cdef object _wakings
    cdef dict _symbols_of, _created, _listings
    cdef list movements

    @cython.locals(section=SectionReader, ahead=SectionReader, results=bytes, symbols=list)
    cpdef run(self, job)
    @cython.locals(book=Book, used=Book)
    cdef int _run_section(self, str symbol, SectionReader section) except -1
    @cython.locals(book=Book)
    cdef int close_section(self) except -1
    cdef list take_movements(self)
    cdef inline int collect_movements(self, Book book) except -1
    cdef int _note_listing(self, Book book) except -1
    cpdef keep(self, Book book)
    @cython.locals(book=Book)
    cpdef list due(self, int64_t now)
    cdef int _wake_at(self, Book book, int64_t deadline) except -1
    @cython.locals(book=Book)
    cdef list _asked(self, SectionReader section, set left_out)
    cdef int _index_accounts(self, Book book, dict symbols_of) except -1
