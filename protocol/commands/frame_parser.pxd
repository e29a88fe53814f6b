cimport cython

from .. cimport codes
from ..packed.builder cimport DraftSection, FrameBuilder
from ..packed.frame cimport open_sections
from ..packed.section cimport SectionReader, first_section
from .json_scanner cimport JsonScanner
from .record cimport CommandRecord

@cython.final
cdef class FrameParser:
    cdef tuple _validators
    cdef FrameBuilder _builder
    cdef JsonScanner _scanner
    cdef dict _queries, _refused, _own_parts
    cdef bint _concerns_funds

    @cython.locals(own=bytes, stop=Py_ssize_t)
    cpdef read_singles(self, list frames, Py_ssize_t first, bytes account, grant)
    cdef Py_ssize_t _scan_singles(self, list frames, Py_ssize_t first, Py_ssize_t stop, bytes own) except -1
    @cython.locals(needs_parser=bint)
    cpdef read_commands(self, commands, bytes account=*, grant=*)
    cdef bint _needs_parser(self, grant) except -1
    @cython.locals(section=SectionReader)
    cdef bint _passes_validators(self, batch) except -1
    @cython.locals(index=Py_ssize_t)
    cdef bint _section_passes_validators(self, SectionReader section, bytes account) except -1
    cdef _scan(self, bytes frame, bytes account, grant)
    cdef _scanned_envelope(self)
    cdef _scanned_frame(self, bytes account)
    @cython.locals(
        takes_terms=bint, needs_parser=bint, has_more=bint, own=bytes,
        start=Py_ssize_t, sections=Py_ssize_t, commands=Py_ssize_t, count=Py_ssize_t,
    )
    cdef _read_packed(self, bytes frame, bytes account, grant)
    @cython.locals(index=Py_ssize_t, count=Py_ssize_t)
    cdef Py_ssize_t _count_valid(self, SectionReader section, bint takes_terms, bytes own) except -1
    @cython.locals(index=Py_ssize_t, draft=DraftSection, symbol=str)
    cdef _rewrite(self, batch, SectionReader section, bint takes_terms, grant)
    cdef _fields_of(self, SectionReader section, str symbol)
    cdef _put(self, DraftSection draft, command)
    cdef _put_refusal(self, DraftSection draft, refusal)
    @cython.locals(draft=DraftSection)
    cdef _add_parts(self, batch)

cdef bint _cannot_trade(grant) except -1
cdef _validate(validator, command)
