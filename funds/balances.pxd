cimport cython

cpdef bint is_trade(tuple movement) except -1
cpdef tuple postings_of(tuple trade)

@cython.final
cdef class Balances:
    cdef readonly dict places, changed
    cdef readonly list accounts, assets, totals, holds
    cdef readonly set collectors
    cdef public object watched
    cdef public list also
    cdef list _spare

    @cython.locals(places=dict)
    cpdef Py_ssize_t find(self, bytes account, str asset) except -2
    @cython.locals(place=Py_ssize_t)
    cpdef Py_ssize_t open(self, bytes account, str asset) except -1
    cpdef spare(self, Py_ssize_t place)
    cpdef int reserve(self, Py_ssize_t place, amount) except -1
    cpdef int unreserve(self, Py_ssize_t place, amount) except -1
    cpdef int pay(self, Py_ssize_t place, amount) except -1
    cpdef int hold(self, Py_ssize_t place, amount) except -1
    @cython.locals(movement=tuple, place=Py_ssize_t)
    cpdef int apply(self, list movements) except -1
    cdef inline int _note(self, Py_ssize_t place, total, held) except -1
