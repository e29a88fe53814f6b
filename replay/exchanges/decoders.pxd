cimport cython
from libc.stdint cimport int64_t

from ...protocol cimport codes, intrinsics
from ...protocol.buffer cimport Buffer
from ...protocol.tables.cells cimport Cells
from ...protocol.tables.messages cimport MessageReader

cdef bytes _LOBSTER_KINDS, _ITCH_SIZE_OF
cdef tuple _LOBSTER_SKIPS
cdef int64_t _DBN_MBO, _DBN_MBO_SIZE, _DBN_LEVEL_FLAGS, _DAY, _LATEST, _SPOOLED_SIZE, _SPOOL_BYTES

cdef class RowMessages(MessageReader):
    cdef object _grid, _read_fully
    cdef Cells _cells
    cdef bytes _places
    cdef public bint is_plain

    @cython.locals(is_read=bint)
    cpdef bint step(self) except -1
    cdef bint read_plain(self) except -1
    cdef int64_t column(self, Py_ssize_t place) except? -1
    cdef int64_t whole(self, Py_ssize_t place) except? -1

cdef class LobsterMessages(RowMessages):
    cdef int64_t _midnight
    cdef object _spool
    cdef Buffer _unwritten

    @cython.locals(text=bytes, size=int64_t, head=int64_t)
    cpdef bint step(self) except -1
    @cython.locals(time=int64_t)
    cdef bint read_plain(self) except -1
    cpdef int put(self, int64_t time, int64_t kind, int64_t order, int64_t size, int64_t price, int64_t direction) except -1

cdef class DatabentoRows(RowMessages):
    cdef object _name
    cdef bytes _named
    cdef str _picked
    cdef public int64_t power
    cdef public object read_time
    cdef public bint has_raw_prices

    @cython.locals(time=int64_t, flags=int64_t, power=int64_t)
    cdef bint read_plain(self) except -1
    cdef int64_t _letter(self, Py_ssize_t place) except -1

cdef int as_databento(MessageReader reader) except -1
cpdef int put_action(MessageReader reader, int64_t action, int64_t side, int64_t flags) except -1

cdef class ByteMessages(MessageReader):
    cdef object _chunks
    cdef str _label
    cdef bytes _data
    cdef Py_ssize_t _at

    cdef bint has(self, Py_ssize_t size) except -1

cdef class SpooledMessages(ByteMessages):
    @cython.locals(head=int64_t)
    cpdef bint step(self) except -1

cdef class DbnMessages(ByteMessages):
    cdef object _names
    cdef int64_t _instrument, _day

    @cython.locals(size=int64_t, kind=cython.uchar)
    cpdef bint step(self) except -1
    cdef bint _read(self, bytes data, Py_ssize_t at) except -1

cdef class ItchMessages(ByteMessages):
    cdef object _name
    cdef int64_t _midnight
    cdef list _symbols

    @cython.locals(size=int64_t, kind=cython.uchar)
    cpdef bint step(self) except -1
    @cython.locals(is_add=bint, start=Py_ssize_t, symbol=str)
    cdef bint _read(self, int64_t kind, bytes data, Py_ssize_t at) except -1

@cython.locals(index=int, number=int64_t)
cdef int64_t _big_endian(bytes data, Py_ssize_t at, int size) except? -1
