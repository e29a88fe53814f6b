from cpython.bytes cimport PyBytes_AS_STRING, PyBytes_FromStringAndSize
from cpython.object cimport Py_SIZE
from libc.stdint cimport INT64_MIN, int64_t, uint64_t
from libc.string cimport memchr, memcmp, memcpy, memset

cdef extern from *:
    """
    static const int64_t SHARDBOOK_POWERS[19] = {
        1LL, 10LL, 100LL, 1000LL, 10000LL, 100000LL, 1000000LL, 10000000LL, 100000000LL, 1000000000LL,
        10000000000LL, 100000000000LL, 1000000000000LL, 10000000000000LL, 100000000000000LL,
        1000000000000000LL, 10000000000000000LL, 100000000000000000LL, 1000000000000000000LL};
    #define SHARDBOOK_STIR(word) ((uint64_t)(word) * 0x9E3779B97F4A7C15ULL)
    #define SHARDBOOK_TIMES(left, right) ((left) * (right))
    #define SHARDBOOK_WEIGH(a, b, c, d, e, f) \
        ((a) + (b) * 0x4F1BBCDDULL + (c) * 0x2545F491ULL + (d) * 0x5851F42DULL + (e) * 0x3C6EF373ULL + (f) * 0x6A09E667ULL)
    #define SHARDBOOK_RAISED(word, place) ((int64_t)((uint64_t)(word) << 8 * (place)))
    #define SHARDBOOK_LOWERED(word, place) ((word) >> 8 * (place))
    #define SHARDBOOK_OUTSIDE(offset, size, length) __builtin_expect((offset) < 0 || (offset) > (length) - (size), 0)
    #define SHARDBOOK_START(array) (((PyByteArrayObject *)(array))->ob_start)
    #define SHARDBOOK_ITEM_AT(items, index) (((PyListObject *)(items))->ob_item + (index))
    typedef int64_t __attribute__((aligned(1))) shardbook_word;
    #define SHARDBOOK_WORDS(start, offset) ((shardbook_word *)((uintptr_t)(start) + (offset)))

    static inline int64_t shardbook_blend(uint64_t left, uint64_t right) {
        unsigned __int128 product = (unsigned __int128)left * right;
        return ((uint64_t)product ^ (uint64_t)(product >> 64)) & INT64_MAX;
    }

    static inline PyObject *shardbook_numbered(PyObject *symbol, int separator, uint64_t number) {
        char digits[21], *first = digits + sizeof digits;
        do *--first = '0' + number % 10; while (number /= 10);
        *--first = separator;
        Py_ssize_t count = digits + sizeof digits - first, size = PyUnicode_GET_LENGTH(symbol);
        PyObject *text = PyUnicode_New(size + count, 127);
        if (text != NULL) {
            memcpy(PyUnicode_1BYTE_DATA(text), PyUnicode_DATA(symbol), size);
            memcpy(PyUnicode_1BYTE_DATA(text) + size, first, count);
        }
        return text;
    }

    static inline void shardbook_empty(PyObject *items) {
        while (Py_SIZE(items)) {
            Py_SET_SIZE(items, Py_SIZE(items) - 1);
            Py_DECREF(((PyListObject *)items)->ob_item[Py_SIZE(items)]);
        }
    }

    #include <structmember.h>
    static inline void shardbook_set_field(PyObject *item, PyObject *field, PyObject *value) {
        PyObject **slot = (PyObject **)((char *)item + ((PyMemberDescrObject *)field)->d_member->offset);
        if (*slot != value) Py_XSETREF(*slot, Py_NewRef(value));
    }

    /* A Struct with no __dict__, weak references or cached hash is its header and then one pointer for each field. */
    #define SHARDBOOK_FIELDS(item) ((PyObject **)((item) + 1))
    static inline PyObject *shardbook_places_of(PyObject *item, PyObject *test) {
        char places[256];
        size_t count = 0, fields = (Py_TYPE(item)->tp_basicsize - sizeof(PyObject)) / sizeof(PyObject *);
        for (size_t place = 0; place < fields && place < sizeof places; place++) {
            PyObject *verdict = PyObject_CallOneArg(test, SHARDBOOK_FIELDS(item)[place]);
            if (verdict == NULL) return NULL;
            if (verdict == Py_True) places[count++] = place;
            Py_DECREF(verdict);
        }
        return PyBytes_FromStringAndSize(places, count);
    }

    static inline int shardbook_reclaim(PyObject *item, PyObject *blank, PyObject *fixed, PyObject *lists) {
        if (Py_REFCNT(item) != 2 || Py_TYPE(item) != Py_TYPE(blank)) return 0;
        PyObject **fields = SHARDBOOK_FIELDS(item), **wanted = SHARDBOOK_FIELDS(blank);
        const unsigned char *places = (unsigned char *)PyBytes_AS_STRING(fixed);
        _Pragma("GCC unroll 8")
        for (Py_ssize_t index = 0, count = Py_SIZE(fixed); index < count; index++)
            if (fields[places[index]] != wanted[places[index]]) return 0;
        places = (unsigned char *)PyBytes_AS_STRING(lists);
        _Pragma("GCC unroll 8")
        for (Py_ssize_t index = 0, count = Py_SIZE(lists); index < count; index++) {
            PyObject *list = fields[places[index]];
            if (!PyList_CheckExact(list) || Py_REFCNT(list) != 1) return 0;
            if (__builtin_expect(Py_SIZE(list) != 0, 0)) PyList_SetSlice(list, 0, Py_SIZE(list), NULL);
        }
        return 1;
    }

    static inline void shardbook_hide_struct(PyObject *item, PyObject *lists) {
        if (PyObject_IS_GC(item)) PyObject_GC_UnTrack(item);
        for (Py_ssize_t index = 0; index < Py_SIZE(lists); index++)
            PyObject_GC_UnTrack(SHARDBOOK_FIELDS(item)[(unsigned char)PyBytes_AS_STRING(lists)[index]]);
    }

    static const char SHARDBOOK_PAIRS[] =
        "00010203040506070809101112131415161718192021222324252627282930313233343536373839404142434445464748495051525354"
        "555657585960616263646566676869707172737475767778798081828384858687888990919293949596979899";

    static inline Py_ssize_t shardbook_write_decimal(char *out, int64_t mantissa, int scale) {
        uint64_t rest = mantissa < 0 ? -(uint64_t)mantissa : (uint64_t)mantissa;
        while (scale >= 4 && rest % 10000 == 0) rest /= 10000, scale -= 4;
        while (scale > 0 && rest % 10 == 0) rest /= 10, scale--;
        /* 1233 / 4096 is close to log10(2), so this is the count of digits or one less. */
        int digits = (63 - __builtin_clzll(rest | 1)) * 1233 >> 12;
        digits += 1 + (digits < 18 && rest >= (uint64_t)SHARDBOOK_POWERS[digits + 1]);
        Py_ssize_t size = (mantissa < 0) + (digits > scale ? digits : scale + 1) + (scale > 0);
        char *first = out + size;
        *out = '-';
        if (scale) {
            while (scale--) *--first = '0' + rest % 10, rest /= 10;
            *--first = '.';
        }
        for (; rest >= 100; rest /= 100) memcpy(first -= 2, SHARDBOOK_PAIRS + 2 * (rest % 100), 2);
        if (rest >= 10) memcpy(first - 2, SHARDBOOK_PAIRS + 2 * rest, 2);
        else first[-1] = '0' + rest;
        return size;
    }

    /* Most pieces of JSON are a few bytes, for which a call to memcpy costs more than the copy. */
    static inline void shardbook_copy(char *to, const char *from, size_t size) {
        if (size > 32) memcpy(to, from, size);
        else if (size >= 16) memcpy(to, from, 16), memcpy(to + size - 16, from + size - 16, 16);
        else if (size >= 8) memcpy(to, from, 8), memcpy(to + size - 8, from + size - 8, 8);
        else if (size >= 4) memcpy(to, from, 4), memcpy(to + size - 4, from + size - 4, 4);
        else if (size) to[0] = from[0], to[size / 2] = from[size / 2], to[size - 1] = from[size - 1];
    }

    static inline void shardbook_add_product(char *wide, int64_t left, int64_t right) {
        __int128 product = (__int128)left * right;
        shardbook_word *limbs = (shardbook_word *)wide;
        unsigned __int128 low = ((unsigned __int128)limbs[1] << 64 | (uint64_t)limbs[0]) + product;
        unsigned __int128 high = (unsigned __int128)limbs[3] << 64 | (uint64_t)limbs[2];
        high += (low < (unsigned __int128)product) - (product < 0);
        limbs[0] = low, limbs[1] = low >> 64, limbs[2] = high, limbs[3] = high >> 64;
    }

    static inline void shardbook_take_share(char *wide, uint64_t part, uint64_t whole) {
        unsigned __int128 carry = 0;
        uint64_t limbs[4];
        memcpy(limbs, wide, 32);
        for (int limb = 0; limb < 4; limb++) {
            carry += (unsigned __int128)limbs[limb] * part;
            limbs[limb] = (uint64_t)carry;
            carry >>= 64;
        }
        for (int limb = 3; limb >= 0; limb--) {
            carry = carry << 64 | limbs[limb];
            limbs[limb] = (uint64_t)(carry / whole);
            carry -= (unsigned __int128)limbs[limb] * whole;
        }
        memcpy(wide, limbs, 32);
    }
    """
    ctypedef int64_t word "shardbook_word"
    word *words_at "SHARDBOOK_WORDS"(char *start, Py_ssize_t offset)
    char *start_of "SHARDBOOK_START"(bytearray data)
    int64_t shardbook_blend(int64_t left, int64_t right)
    void *item_at "SHARDBOOK_ITEM_AT"(list items, Py_ssize_t index)
    void prefetch "__builtin_prefetch"(void *address)
    long long PyLong_AsLongLongAndOverflow(object value, int *overflow)
    str shardbook_numbered(str symbol, int separator, int64_t number)
    void shardbook_empty(list items)
    void shardbook_set_field(object item, object field, object value)
    bytes shardbook_places_of(object item, object test)
    bint shardbook_reclaim(object item, object blank, bytes fixed, bytes lists)
    void shardbook_hide_struct(object item, bytes lists)
    Py_ssize_t shardbook_write_decimal(char *out, int64_t mantissa, int scale)
    void shardbook_copy(char *to, const char *source, size_t size)
    str PyUnicode_DecodeLatin1(const char *text, Py_ssize_t size, const char *errors)
    const char *PyUnicode_AsUTF8AndSize(object text, Py_ssize_t *size) except NULL
    void PyObject_GC_UnTrack(void *item)
    int PyGC_Disable()
    int PyGC_Enable()
    unsigned long PyThread_get_thread_ident()
    void Py_FatalError(const char *message)
    void shardbook_add_product(char *wide, int64_t left, int64_t right)
    void shardbook_take_share(char *wide, uint64_t part, uint64_t whole)
    const int64_t POWERS "SHARDBOOK_POWERS"[19]
    uint64_t stir "SHARDBOOK_STIR"(int64_t value)
    int64_t times "SHARDBOOK_TIMES"(int64_t left, int64_t right)
    int64_t weigh "SHARDBOOK_WEIGH"(int64_t a, int64_t b, int64_t c, int64_t d, int64_t e, int64_t f)
    int64_t raised "SHARDBOOK_RAISED"(int64_t value, int place)
    int64_t lowered "SHARDBOOK_LOWERED"(int64_t value, int place)
    bint outside "SHARDBOOK_OUTSIDE"(Py_ssize_t offset, Py_ssize_t size, Py_ssize_t length)
    bint __builtin_mul_overflow(int64_t left, int64_t right, int64_t *product)
    bint __builtin_add_overflow(int64_t left, int64_t right, int64_t *total)

cdef inline int64_t load(bytes data, Py_ssize_t offset) except? -1:
    if outside(offset, 8, Py_SIZE(data)):
        raise IndexError
    return words_at(PyBytes_AS_STRING(data), offset)[0]

cdef inline (int64_t, int64_t, int64_t, int64_t) load_four(bytes data, Py_ssize_t offset) noexcept:
    cdef word *at = words_at(PyBytes_AS_STRING(data), offset)
    if outside(offset, 32, Py_SIZE(data)):
        Py_FatalError("a record lies outside its section")
    return at[0], at[1], at[2], at[3]

cdef inline int64_t peek(bytearray data, Py_ssize_t offset) except? -1:
    if outside(offset, 8, Py_SIZE(data)):
        raise IndexError
    return words_at(start_of(data), offset)[0]

cdef inline bint holds(bytearray data, Py_ssize_t offset, Py_ssize_t size) noexcept:
    return not outside(offset, size, Py_SIZE(data))

cdef inline int store(bytearray data, Py_ssize_t offset, int64_t value) except -1:
    if not holds(data, offset, 8):
        raise IndexError
    words_at(start_of(data), offset)[0] = value
    return 0

cdef inline int store_four(bytearray data, Py_ssize_t offset, int64_t a, int64_t b, int64_t c, int64_t d) except -1:
    cdef word *at = words_at(start_of(data), offset)
    if not holds(data, offset, 32):
        raise IndexError
    at[0], at[1], at[2], at[3] = a, b, c, d
    return 0

cdef inline int store_six(
    bytearray data, Py_ssize_t offset, int64_t a, int64_t b, int64_t c, int64_t d, int64_t e, int64_t f
) except -1:
    cdef word *at = words_at(start_of(data), offset)
    if not holds(data, offset, 48):
        raise IndexError
    at[0], at[1], at[2], at[3], at[4], at[5] = a, b, c, d, e, f
    return 0

cdef struct Span:
    char *start
    Py_ssize_t size

cdef inline Span span(bytearray data) noexcept:
    cdef Span whole
    whole.start, whole.size = start_of(data), Py_SIZE(data)
    return whole

cdef inline int64_t peek_one(Span data, Py_ssize_t offset) except? -1:
    if outside(offset, 8, data.size):
        raise IndexError
    return words_at(data.start, offset)[0]

cdef inline int store_one(Span data, Py_ssize_t offset, int64_t value) except -1:
    if outside(offset, 8, data.size):
        raise IndexError
    words_at(data.start, offset)[0] = value
    return 0

cdef inline int store_six_in(
    Span data, Py_ssize_t offset, int64_t a, int64_t b, int64_t c, int64_t d, int64_t e, int64_t f
) except -1:
    cdef word *at = words_at(data.start, offset)
    if outside(offset, 48, data.size):
        raise IndexError
    at[0], at[1], at[2], at[3], at[4], at[5] = a, b, c, d, e, f
    return 0

cdef inline int store_eight(
    Span data, Py_ssize_t offset, int64_t a, int64_t b, int64_t c, int64_t d, int64_t e, int64_t f, int64_t g, int64_t h
) except -1:
    cdef word *at = words_at(data.start, offset)
    if outside(offset, 64, data.size):
        raise IndexError
    at[0], at[1], at[2], at[3], at[4], at[5], at[6], at[7] = a, b, c, d, e, f, g, h
    return 0

cdef inline object peek_wide(bytearray data, Py_ssize_t offset):
    return int.from_bytes(data[offset : offset + 32], "little", signed=True)

cdef inline object store_wide(bytearray data, Py_ssize_t offset, value):
    data[offset : offset + 32] = value.to_bytes(32, "little", signed=True)

cdef inline int copy(bytearray data, Py_ssize_t offset, bytes source) except -1:
    if outside(offset, Py_SIZE(source), Py_SIZE(data)):
        raise IndexError
    shardbook_copy(start_of(data) + offset, PyBytes_AS_STRING(source), Py_SIZE(source))
    return 0

cdef inline int add_product(bytearray data, Py_ssize_t offset, int64_t left, int64_t right) except -1:
    if outside(offset, 32, Py_SIZE(data)):
        raise IndexError
    shardbook_add_product(start_of(data) + offset, left, right)
    return 0

cdef inline int take_share(bytearray data, Py_ssize_t offset, int64_t part, int64_t whole) except -1:
    if outside(offset, 32, Py_SIZE(data)) or not 0 <= part < whole:
        raise IndexError
    shardbook_take_share(start_of(data) + offset, part, whole)
    return 0

cdef inline int copy_part(bytearray data, Py_ssize_t offset, bytes source, Py_ssize_t start, Py_ssize_t size) except -1:
    if size < 0 or outside(offset, size, Py_SIZE(data)) or outside(start, size, Py_SIZE(source)):
        raise IndexError
    shardbook_copy(start_of(data) + offset, PyBytes_AS_STRING(source) + start, size)
    return 0

cdef inline bytes between(bytes head, bytearray data, Py_ssize_t size, bytes tail):
    if outside(size, 0, Py_SIZE(data)):
        raise IndexError
    cdef bytes whole = PyBytes_FromStringAndSize(NULL, Py_SIZE(head) + size + Py_SIZE(tail))
    memcpy(PyBytes_AS_STRING(whole), PyBytes_AS_STRING(head), Py_SIZE(head))
    memcpy(PyBytes_AS_STRING(whole) + Py_SIZE(head), start_of(data), size)
    memcpy(PyBytes_AS_STRING(whole) + Py_SIZE(head) + size, PyBytes_AS_STRING(tail), Py_SIZE(tail))
    return whole

cdef inline int copy_between(bytearray data, Py_ssize_t offset, bytearray source, Py_ssize_t size) except -1:
    if outside(offset, size, Py_SIZE(data)) or outside(size, 0, Py_SIZE(source)):
        raise IndexError
    shardbook_copy(start_of(data) + offset, start_of(source), size)
    return 0

cdef inline char *range_of(bytes data, Py_ssize_t start, Py_ssize_t stop) except NULL:
    if outside(start, 0, stop) or stop > Py_SIZE(data):
        raise IndexError
    return PyBytes_AS_STRING(data) + start

cdef inline int64_t load_part(bytes data, Py_ssize_t start, Py_ssize_t stop) except? -1:
    cdef char *first = range_of(data, start, stop)
    cdef Py_ssize_t size = min(stop - start, 8)
    # A short part is read by its end. What lies before the first byte of a `bytes` is its own header.
    return <uint64_t>words_at(first, size - 8)[0] >> 8 * (8 - size) if size else 0

cdef inline Py_ssize_t find_byte(bytes data, int byte, Py_ssize_t start, Py_ssize_t stop) except -1:
    cdef char *first = range_of(data, start, stop)
    cdef char *found = <char *>memchr(first, byte, stop - start)
    return start + (<Py_ssize_t>found - <Py_ssize_t>first) if found else stop

cdef inline bytes bytes_at(bytes data, Py_ssize_t start, Py_ssize_t stop):
    return PyBytes_FromStringAndSize(range_of(data, start, stop), stop - start)

cdef inline str text_at(bytes data, Py_ssize_t start, Py_ssize_t stop):
    return PyUnicode_DecodeLatin1(range_of(data, start, stop), stop - start, NULL)

cdef inline str symbol_at(bytes data, Py_ssize_t offset):
    cdef char *first = range_of(data, offset, offset + 32)
    cdef Py_ssize_t size = 32
    while size and not words_at(first, size - 8)[0]:
        size -= 8
    while size and not first[size - 1]:
        size -= 1
    return PyUnicode_DecodeLatin1(first, size, NULL)

cdef inline int store_symbol(bytearray data, Py_ssize_t offset, str symbol) except -1:
    cdef Py_ssize_t size
    cdef const char *text = PyUnicode_AsUTF8AndSize(symbol, &size)
    if outside(offset, 32, Py_SIZE(data)):
        raise IndexError
    memset(start_of(data) + offset, 0, 32)
    memcpy(start_of(data) + offset, text, min(size, 32))
    return 0

cdef inline bint has_at(bytes data, Py_ssize_t offset, bytes text) noexcept:
    if outside(offset, Py_SIZE(text), Py_SIZE(data)):
        return False
    return memcmp(PyBytes_AS_STRING(data) + offset, PyBytes_AS_STRING(text), Py_SIZE(text)) == 0

cdef inline bint is_ascii(bytes data, Py_ssize_t start, Py_ssize_t stop) except -1:
    cdef char *first = range_of(data, start, stop)
    cdef Py_ssize_t index
    cdef char bits = 0
    for index in range(stop - start):
        bits |= first[index]
    return not bits & 0x80

cdef inline Py_ssize_t store_decimal(bytearray data, Py_ssize_t offset, int64_t mantissa, int64_t scale) except -1:
    if outside(offset, 24, Py_SIZE(data)) or outside(scale, 1, 19):
        raise IndexError
    return offset + shardbook_write_decimal(start_of(data) + offset, mantissa, scale)

cdef inline int64_t byte_of(int64_t value, int place) noexcept:
    return lowered(value, place) & 0xFF

cdef inline int64_t pair_of(int64_t value, int place) noexcept:
    return lowered(value, place) & 0xFFFF

cdef inline int64_t at_byte(int64_t value, int place) noexcept:
    return raised(value, place)

cdef inline int64_t mix(int64_t state, int64_t value) noexcept:
    cdef uint64_t product = stir(state ^ value)
    return (product ^ product >> 32) & 0x3FFFFFFFFFFFFFFFULL

cdef inline int64_t blend(int64_t left, int64_t right) noexcept:
    return shardbook_blend(left, right)

cdef inline int64_t spread(int64_t value, int64_t bits) noexcept:
    return stir(value) >> (bits ^ 63) >> 1

cdef inline int64_t with_sign(int64_t value, int64_t sign) noexcept:
    return times(value, sign)

cdef inline int64_t power_of_ten(int64_t exponent) except -1:
    if outside(exponent, 1, 19):
        raise OverflowError
    return POWERS[exponent]

cdef inline bint in_range(int64_t value) noexcept:
    return -1000000000000000000LL < value < 1000000000000000000LL

cdef inline str numbered(str symbol, int separator, int64_t number):
    return shardbook_numbered(symbol, separator, number)

cdef inline int64_t natural(value) noexcept:
    cdef int overflow
    cdef int64_t number = PyLong_AsLongLongAndOverflow(value, &overflow)
    return number if number >= 0 and in_range(number) else -1

cdef inline bint product_fits(int64_t left, int64_t right) noexcept:
    cdef int64_t product
    return not __builtin_mul_overflow(left, right, &product) and product != INT64_MIN

cdef inline bint sum_fits(int64_t left, int64_t right) noexcept:
    cdef int64_t total
    return not __builtin_add_overflow(left, right, &total)

cdef inline int64_t fold(int64_t state, int64_t a, int64_t b, int64_t c, int64_t d, int64_t e, int64_t f) noexcept:
    return mix(state, weigh(a, b, c, d, e, f))

cdef inline void hide_from_collector(list items) noexcept:
    PyObject_GC_UnTrack(<void *>items)

cdef inline void empty(list items) noexcept:
    shardbook_empty(items)

cdef inline void set_field(item, field, value) noexcept:
    shardbook_set_field(item, field, value)

cdef inline bytes places_of(item, test):
    return shardbook_places_of(item, test)

cdef inline bint reclaim(item, blank, bytes fixed, bytes lists) noexcept:
    return shardbook_reclaim(item, blank, fixed, lists)

cdef inline void hide_struct(item, bytes lists) noexcept:
    shardbook_hide_struct(item, lists)

cdef inline bint is_compiled() noexcept:
    return True

cdef inline void fetch(item) noexcept:
    prefetch(<char *><void *>item + 64)
    prefetch(<char *><void *>item + 112)

cdef inline void fetch_in(Span data, Py_ssize_t offset) noexcept:
    prefetch(words_at(data.start, offset))

cdef inline void fetch_item(list items, Py_ssize_t index) noexcept:
    prefetch(item_at(items, index))

cdef inline void fetch_from(list items, Py_ssize_t index) noexcept:
    cdef char *item
    if not outside(index, 1, Py_SIZE(items)):
        item = (<char **>item_at(items, index))[0]
        prefetch(item)
        prefetch(item + 63)

cdef inline bint pause_collector() noexcept:
    return PyGC_Disable()

cdef inline void resume_collector(bint was_running) noexcept:
    if was_running:
        PyGC_Enable()

cdef inline int64_t thread_id() noexcept:
    return PyThread_get_thread_ident()
