cimport cython
from libc.stdint cimport int64_t

from ...protocol cimport intrinsics
from .account cimport Account

cdef int64_t _TAG_MASK, _PLACE_MASK, _NAMES_MASK
cdef list _RECENT_NAMES

@cython.final
cdef class Accounts:
    cdef readonly int64_t count
    cdef list places
    cdef intrinsics.Span _slots
    cdef int64_t _mask
    cdef bytearray _table

    cdef inline Account at(self, int64_t place)
    @cython.locals(place=int64_t)
    cpdef list known(self)
    @cython.locals(account=Account, tag=int64_t, slot=int64_t, entry=int64_t)
    cdef Account named(self, bytes data, Py_ssize_t start, Py_ssize_t stop)
    @cython.locals(old=bytearray, slot=Py_ssize_t, entry=int64_t)
    cdef int keep(self, Account account) except -1
    @cython.locals(slot=int64_t, entry=int64_t)
    cdef inline int64_t likely_place(self, int64_t tag) except -1
    cdef inline int fetch_tag(self, int64_t tag) except -1
    cdef inline int fetch_place(self, int64_t tag, int64_t place) except -1
    cdef inline int fetch_account(self, int64_t place) except -1
    cdef int _make_table(self, int64_t size) except -1
    cdef inline int64_t _entry(self, int64_t slot) except? -1
    @cython.locals(slot=int64_t)
    cdef int _enter(self, int64_t entry) except -1

cdef int64_t name_tag(bytes data, Py_ssize_t start, Py_ssize_t stop) except -1
cdef bint _is_name(bytes name, bytes data, Py_ssize_t start, Py_ssize_t stop) except -1
@cython.locals(slot=int64_t, name=bytes)
cdef bytes _shared_name(int64_t tag, bytes data, Py_ssize_t start, Py_ssize_t stop)
