cimport cython

from .. cimport codes
from .section cimport SectionReader

@cython.locals(section=SectionReader, sections=SectionReader, count=Py_ssize_t, number=Py_ssize_t, records=Py_ssize_t)
cpdef SectionReader open_sections(bytes frame, Py_ssize_t record_size)
