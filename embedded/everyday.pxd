from .direct cimport Direct

cdef class Everyday:
    cdef public object _symbol
    cdef public Direct _direct
