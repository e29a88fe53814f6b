from .matcher cimport Matcher

cpdef dispatch(run, Matcher matcher, bytes text)
