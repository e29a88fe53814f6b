from ..protocol cimport codes
from .runner cimport Runner

cdef class OrderCalls:
    cdef public object _symbol
    cdef public Runner _runner
