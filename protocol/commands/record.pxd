cimport cython
from libc.stdint cimport int64_t

from .. cimport codes, intrinsics
from ..packed.section cimport SectionReader

cdef dict _FIELDS, _OPS, _SIDES, _ORDER_TYPES, _STP_MODES, _TIMES_IN_FORCE
cdef int64_t _MAX_TEXT, _MAX_TIMESTAMP, _RECENT_BITS
cdef set _VALID_SHAPES
cdef bytearray _RECENT_SHAPES

@cython.final
cdef class CommandRecord:
    cdef readonly int64_t op, side, order_type, flags, account_text, identity
    cdef readonly int64_t price, price_scale, quantity, quantity_scale
    cdef readonly int64_t amount_field, amount, amount_scale, display, display_scale, has_expiry, expire_at
    cdef readonly int64_t link_flags, time_in_force, stop_id_kind, stop_identity
    cdef readonly int64_t take_profit, take_profit_scale, stop_loss, stop_loss_scale
    cdef readonly int64_t stop_limit, stop_limit_scale, min_fill, min_fill_scale
    cdef readonly bint has_terms, has_links
    cdef public tuple budget
    cdef readonly str symbol
    cdef readonly bytes account, name, stop_name
    cdef readonly dict long_values
    cdef int64_t _given, _mantissa, _scale

    cpdef int clear(self) except -1
    cdef int clear_additions(self) except -1
    cdef int take_stop_name(self, SectionReader section) except -1
    cdef void clear_terms(self) noexcept
    cdef void clear_links(self) noexcept
    @cython.locals(profit=int64_t, loss=int64_t, limit=int64_t, least=int64_t, shape=int64_t)
    cdef int64_t _shape_of_links(self) except -2
    cdef bint is_pair(self) noexcept
    cdef bint _put_linked_decimal(self, int64_t field, int64_t mantissa, int64_t scale) except -1
    @cython.locals(number=int64_t)
    cdef bint put_stop_name(self, bytes stop_client_order_id) except -1
    cdef int64_t links_head(self) noexcept
    cdef bytes stop_text_id(self)
    cdef void read_links(self, int64_t head, int64_t first, int64_t second, int64_t min_fill) noexcept
    cdef dict _link_fields(self, SectionReader section)
    @cython.locals(price=int64_t, quantity=int64_t, amount=int64_t, display=int64_t, shape=int64_t, recent=int64_t, links=int64_t)
    cpdef bint is_valid(self) except -1
    @cython.locals(is_new=bint)
    cdef bint is_complete(self) except -1
    cdef bint put_code(self, int64_t field, int64_t code) except -1
    @cython.locals(was=int64_t)
    cdef bint put_decimal(self, int64_t field, int64_t mantissa, int64_t scale) except -1
    cdef bint put_id(self, int64_t id_kind, int64_t number) except -1
    cdef bint put_name(self, bytes client_order_id) except -1
    @cython.locals(was=str)
    cdef bint put_symbol(self, str symbol) except -1
    cdef bint put_account(self, bytes account) except -1
    @cython.locals(was=int64_t, bit=int64_t)
    cdef inline bint _is_first(self, int64_t field) except -1
    cpdef bint fill(self, dict fields) except -1
    @cython.locals(names=dict)
    cdef bint take(self, int64_t field, value) except -1
    cdef bint put_order_id(self, bytes text, Py_ssize_t start, Py_ssize_t stop) except -1
    @cython.locals(text=str, character=Py_UCS4, mantissa=int64_t, digits=int64_t, point=int64_t)
    cdef bint _read_decimal(self, value) except -1
    cpdef fill_parsed(self, command)
    cpdef fill_id(self, command)
    cpdef decimal(self, str field, int64_t mantissa, int64_t scale)
    cdef int64_t head(self) noexcept
    cdef bytes text_id(self)
    cdef int64_t terms_head(self) noexcept
    @cython.locals(head=int64_t, identity=int64_t, price=int64_t, quantity=int64_t)
    cpdef Py_ssize_t read(self, SectionReader section, Py_ssize_t index, bint takes_terms) except -1
    cdef void read_terms(self, int64_t head, int64_t expire_at, int64_t amount, int64_t display) noexcept
    cdef bint has_plain_texts(self, SectionReader section, bytes account) except -1
    @cython.locals(id_kind=int64_t, fields=dict)
    cpdef dict fields(self, SectionReader section, str symbol)
    cpdef take_texts(self, SectionReader section)
    cdef as_command(self, SectionReader section, str symbol, bytes account)
    cdef dict _term_fields(self)

@cython.locals(number=int64_t, index=Py_ssize_t, byte=cython.uchar)
cpdef int64_t numeric_id(bytes text, Py_ssize_t start, Py_ssize_t stop) except -2
cdef int _add_decimal(dict fields, name, int64_t mantissa, int64_t scale) except -1
cdef bint _is_plain_name(SectionReader section, int64_t number) except -1
cdef int64_t _sign(int64_t mantissa, int64_t scale) noexcept
cdef int64_t _code(dict names, value) except -2
cdef bint _is_short(value) except -1
cdef bytes _encoded(str text)
@cython.locals(start=Py_ssize_t, stop=Py_ssize_t)
cdef bint _is_plain_text(SectionReader section, int64_t number) except -1
