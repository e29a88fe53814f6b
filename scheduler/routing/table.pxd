cimport cython
from libc.stdint cimport int64_t

from ...protocol cimport codes, intrinsics
from ...protocol.packed.section cimport SectionReader

cdef int64_t _DIGEST_MASK, _UNPLACED

@cython.final
cdef class BookRoute:
    cdef readonly str symbol
    cdef public int64_t shard, expected, under_way, position, part, digest
    cdef public bint exists
    cdef bytes opener

@cython.final
cdef class RouteTable:
    cdef readonly dict routes, opened
    cdef public bytes opener
    cdef object _home

    @cython.locals(route=BookRoute)
    cpdef BookRoute open(self, str symbol)
    @cython.locals(section=SectionReader, books=list, route=BookRoute)
    cpdef list expect(self, bytes run)
    @cython.locals(route=BookRoute)
    cpdef int release(self, list books) except -1
    cpdef int64_t shard_of(self, BookRoute route) except? -1
    @cython.locals(route=BookRoute, shard=int64_t)
    cpdef int64_t sole_shard(self, list books) except? -1
    @cython.locals(route=BookRoute, place=Py_ssize_t, shard=object, own=list, places=dict)
    cpdef dict scatter(self, list books, up, waiting, refused)
    @cython.locals(route=BookRoute)
    cpdef int begin(self, list books) except -1
    @cython.locals(route=BookRoute, place=Py_ssize_t)
    cpdef int64_t mark(self, list books, bytes digests, int64_t position, int64_t part, int64_t total) except -1
    @cython.locals(route=BookRoute, idle=list)
    cpdef list end(self, list books, bint wants_all)
