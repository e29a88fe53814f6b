cimport cython
from libc.stdint cimport int64_t

from ...funds.balances cimport Balances
from ...funds.needs cimport Needs
from ...protocol cimport codes
from ...protocol.commands.record cimport CommandRecord
from ...protocol.packed.section cimport SectionReader
from ..routing.split_frame cimport SectionCursor, SplitFrame

@cython.final
cdef class Holds:
    cdef readonly object clearinghouse
    cdef readonly list changes
    cdef readonly bint moves_funds
    cdef public bint has_returned
    cdef Balances _balances
    cdef set _suspended, _delisted, _awaited
    cdef dict _funded, _unsure
    cdef CommandRecord _record
    cdef tuple _frozen
    cdef int64_t _timestamp
    cdef bint _is_behind
    cdef bytes _account

    cpdef bint concerns(self, batch) except -1
    @cython.locals(cursor=SectionCursor)
    cpdef take_step(self, SplitFrame split, bint is_behind, int64_t timestamp)
    cpdef settle(self, int64_t position, bytes movements, dict listings)
    @cython.locals(reserved=list, index=Py_ssize_t)
    cpdef release(self, list sections, list places)
    @cython.locals(section=SectionReader)
    cdef bint _meets(self, part) except -1
    @cython.locals(record=CommandRecord, section=SectionReader)
    cdef bint _take_command(self, SectionCursor cursor) except -1
    @cython.locals(needs=Needs)
    cdef bint _take_order(self, SectionCursor cursor, bytes account) except -1
    cdef bint _take_legs(self, SectionCursor cursor, command) except -1
    cdef bint _take_part(self, SplitFrame split, SectionCursor cursor) except -1
    cdef bint _must_wait(self, Py_ssize_t place) except -1
    cdef int _reserve(self, SectionCursor cursor, Py_ssize_t place, amount, bint is_exact) except -1
    cdef int _make_unsure(self, SectionCursor cursor, key) except -1

cdef int _add_reserved(SectionCursor cursor, key, amount) except -1
