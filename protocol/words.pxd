from cpython.bytearray cimport PyByteArray_AS_STRING
from cpython.bytes cimport PyBytes_AS_STRING
from libc.stdint cimport INT64_MIN, int64_t, uint64_t
from libc.string cimport memcpy, memmove

cdef extern from *:
    """
    static const int64_t SHARDBOOK_POWERS[19] = {
        1LL, 10LL, 100LL, 1000LL, 10000LL, 100000LL, 1000000LL, 10000000LL, 100000000LL, 1000000000LL,
        10000000000LL, 100000000000LL, 1000000000000LL, 10000000000000LL, 100000000000000LL,
        1000000000000000LL, 10000000000000000LL, 100000000000000000LL, 1000000000000000000LL};
    #define SHARDBOOK_STIR(word) ((uint64_t)(word) * 0x9E3779B97F4A7C15ULL)
    #define SHARDBOOK_RAISED(word, place) ((int64_t)((uint64_t)(word) << 8 * (place)))
    #define SHARDBOOK_LOWERED(word, place) ((word) >> 8 * (place))
    #define SHARDBOOK_OUTSIDE(offset, size, length) ((offset) < 0 || (offset) > (length) - (size))

    static inline void shardbook_add_product(char *wide, int64_t left, int64_t right) {
        __int128 product = (__int128)left * right;
        unsigned __int128 halves[2];
        memcpy(halves, wide, 32);
        halves[0] += product;
        halves[1] += (halves[0] < (unsigned __int128)product) - (product < 0);
        memcpy(wide, halves, 32);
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
    void shardbook_add_product(char *wide, int64_t left, int64_t right)
    void shardbook_take_share(char *wide, uint64_t part, uint64_t whole)
    const int64_t POWERS "SHARDBOOK_POWERS"[19]
    uint64_t stir "SHARDBOOK_STIR"(int64_t word)
    int64_t raised "SHARDBOOK_RAISED"(int64_t word, int place)
    int64_t lowered "SHARDBOOK_LOWERED"(int64_t word, int place)
    bint outside "SHARDBOOK_OUTSIDE"(Py_ssize_t offset, Py_ssize_t size, Py_ssize_t length)
    bint __builtin_mul_overflow(int64_t left, int64_t right, int64_t *product)
    bint __builtin_add_overflow(int64_t left, int64_t right, int64_t *total)

cdef inline int64_t load(bytes data, Py_ssize_t offset) except? -1:
    cdef int64_t value
    if outside(offset, 8, len(data)):
        raise IndexError
    memcpy(&value, PyBytes_AS_STRING(data) + offset, 8)
    return value

cdef inline int64_t peek(bytearray data, Py_ssize_t offset) except? -1:
    cdef int64_t value
    if outside(offset, 8, len(data)):
        raise IndexError
    memcpy(&value, PyByteArray_AS_STRING(data) + offset, 8)
    return value

cdef inline int store(bytearray data, Py_ssize_t offset, int64_t value) except -1:
    if outside(offset, 8, len(data)):
        raise IndexError
    memcpy(PyByteArray_AS_STRING(data) + offset, &value, 8)
    return 0

cdef inline int store_four(
    bytearray data, Py_ssize_t offset, int64_t first, int64_t second, int64_t third, int64_t fourth
) except -1:
    cdef int64_t values[4]
    if outside(offset, 32, len(data)):
        raise IndexError
    values[0], values[1], values[2], values[3] = first, second, third, fourth
    memcpy(PyByteArray_AS_STRING(data) + offset, values, 32)
    return 0

cdef inline int store_two(bytearray data, Py_ssize_t offset, int64_t first, int64_t second) except -1:
    cdef int64_t values[2]
    if outside(offset, 16, len(data)):
        raise IndexError
    values[0], values[1] = first, second
    memcpy(PyByteArray_AS_STRING(data) + offset, values, 16)
    return 0

cdef inline object peek_wide(bytearray data, Py_ssize_t offset):
    return int.from_bytes(data[offset : offset + 32], "little", signed=True)

cdef inline object store_wide(bytearray data, Py_ssize_t offset, value):
    data[offset : offset + 32] = value.to_bytes(32, "little", signed=True)

cdef inline int drop_front(bytearray data, Py_ssize_t count, Py_ssize_t size) except -1:
    if not 0 <= count <= size <= len(data):
        raise IndexError
    memmove(PyByteArray_AS_STRING(data), PyByteArray_AS_STRING(data) + count, size - count)
    return 0

cdef inline int copy(bytearray data, Py_ssize_t offset, bytes source) except -1:
    if outside(offset, len(source), len(data)):
        raise IndexError
    memcpy(PyByteArray_AS_STRING(data) + offset, PyBytes_AS_STRING(source), len(source))
    return 0

cdef inline int add_product(bytearray data, Py_ssize_t offset, int64_t left, int64_t right) except -1:
    if outside(offset, 32, len(data)):
        raise IndexError
    shardbook_add_product(PyByteArray_AS_STRING(data) + offset, left, right)
    return 0

cdef inline int take_share(bytearray data, Py_ssize_t offset, int64_t part, int64_t whole) except -1:
    if outside(offset, 32, len(data)) or not 0 <= part < whole:
        raise IndexError
    shardbook_take_share(PyByteArray_AS_STRING(data) + offset, part, whole)
    return 0

cdef inline int64_t byte_of(int64_t word, int place) noexcept:
    return lowered(word, place) & 0xFF

cdef inline int64_t pair_of(int64_t word, int place) noexcept:
    return lowered(word, place) & 0xFFFF

cdef inline int64_t at_byte(int64_t value, int place) noexcept:
    return raised(value, place)

cdef inline int64_t mix(int64_t state, int64_t value) noexcept:
    cdef uint64_t product = stir(state ^ value)
    return (product ^ product >> 32) & 0x3FFFFFFFFFFFFFFFULL

cdef inline int64_t power_of_ten(int64_t exponent) except -1:
    if outside(exponent, 1, 19):
        raise OverflowError
    return POWERS[exponent]

cdef inline bint in_range(int64_t value) noexcept:
    return -1000000000000000000LL < value < 1000000000000000000LL

cdef inline bint product_fits(int64_t left, int64_t right) noexcept:
    cdef int64_t product
    return not __builtin_mul_overflow(left, right, &product) and product != INT64_MIN

cdef inline bint sum_fits(int64_t left, int64_t right) noexcept:
    cdef int64_t total
    return not __builtin_add_overflow(left, right, &total)
