cimport cython
from libc.stdint cimport int64_t

from ...protocol cimport codes, intrinsics
from ...protocol.commands.record cimport CommandRecord
from ...protocol.units cimport Step
from ..book.account cimport Account
from ..book.book cimport Book
from ..book.links cimport Links
from ..book.records cimport BookOrder
from ..book.terms cimport Terms

cdef int64_t id_kind_of(int64_t head) noexcept
cdef inline BookOrder make_order(
    Book book, Account account, int64_t head, int64_t identity, bytes name, int64_t price, int64_t quantity, CommandRecord rest
) except NULL
cdef BookOrder make_stop_leg(Book book, BookOrder limit, CommandRecord rest) except NULL
cdef int mark_owner(Book book, BookOrder order, bytes owner) except -1
@cython.locals(counted=int64_t, trigger=object)
cdef change_order(Book book, BookOrder order, int64_t head, int64_t price, int64_t quantity, CommandRecord rest)
cdef int _give_id(Book book, BookOrder order, int64_t id_kind, int64_t identity, bytes name) except -1
cdef int _give_terms(Book book, Terms terms, CommandRecord rest) except -1
@cython.locals(links=Links, tick=Step)
cdef int _give_links(Book book, BookOrder order, CommandRecord rest) except -1
cdef int _give_time_in_force(Book book, BookOrder order, int64_t time_in_force) except -1
cdef inline int64_t _price_in_ticks(Book book, int64_t head, int64_t price, int64_t otherwise, CommandRecord rest) except? -1
cdef inline int64_t _size_in_lots(Book book, int64_t head, int64_t quantity, int64_t otherwise, CommandRecord rest) except? -1
cdef _given(Step step, str field, int64_t mantissa, int64_t scale, CommandRecord rest)
cdef int64_t _count_steps(Step step, str field, int64_t mantissa, int64_t scale, CommandRecord rest) except? -1
