from .matcher cimport Matcher
from .run cimport Run

cpdef dispatch(Run run, Matcher matcher, bytes text)
