cimport cython

from ...protocol cimport codes
from ...protocol.units cimport Units
from .limits cimport Limits
from .records cimport BookOrder
from .terms cimport Terms

@cython.locals(sign=object)
cdef check_trigger(BookOrder order, Terms terms, trigger, last, Limits limits, Units units)
