cimport cython

@cython.locals(chain=tuple)
cpdef str latest_name(order)

@cython.final
cdef class Claims:
    cdef dict _uses

    cpdef str unused(self, str account, str name)
    cpdef add(self, str account, str name)
    cpdef remove(self, str account, str name)

@cython.final
cdef class Orders:
    cdef readonly Claims claims
    cdef readonly dict by_id, by_cl_ord_id, live, changed
    cdef readonly object spent, forgotten_until
    cdef public list newly_spent
    cdef object _ended

    cpdef add(self, order)
    cpdef rename(self, order, str cl_ord_id)
    cpdef end(self, order, timestamp)
    cdef _unname(self, order, str cl_ord_id)
