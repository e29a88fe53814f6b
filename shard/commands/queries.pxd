from .matcher cimport Matcher
from .run cimport Run

cpdef dispatch(Run run, Matcher matcher, bytes text)
cpdef _history_page(Run run, Matcher matcher, command)
