from .direct cimport Direct

cdef class Everyday:
    cdef public object symbol, engine

    cdef inline Direct _direct(self)
