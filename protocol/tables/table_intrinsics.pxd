from cpython.object cimport Py_SIZE
from libc.stdint cimport int64_t

from ..intrinsics cimport power_of_ten, range_of, start_of, store

cdef extern from *:
    """
    static inline int shardbook_split_line(const char *first, Py_ssize_t start, Py_ssize_t end, char separator,
                                           char *cells, Py_ssize_t count) {
        const char *data = first - start;
        Py_ssize_t at = start;
        for (; count > 0; count--, cells += 24) {
            int64_t cell[3] = {0, 0, -1};
            if (at < end && data[at] == '"') {
                const char *quote = memchr(data + at + 1, '"', end - at - 1);
                if (quote == NULL) return 0;
                cell[0] = at + 1, cell[1] = quote - data, at = cell[1] + 2;
                if (at <= end && data[at - 1] != separator) return 0;
            } else if (at <= end) {
                uint64_t number = 0;
                unsigned char digit;
                for (cell[0] = at; at < end && (digit = data[at] - '0') < 10; at++) number = number * 10 + digit;
                Py_ssize_t digits = at - cell[0];
                for (; at < end && data[at] != separator; at++)
                    if (data[at] == '"') return 0;
                if (digits == at - cell[0] && (digits == 1 || (digits > 1 && digits <= 18 && data[cell[0]] != '0')))
                    cell[2] = number;
                cell[1] = at++;
            }
            memcpy(cells, cell, 8), memcpy(cells + 8, cell + 1, 8), memcpy(cells + 16, cell + 2, 8);
        }
        return at > end;
    }

    static inline int64_t shardbook_ratio_bits(int64_t mantissa, int64_t power) {
        double ratio = (double)mantissa / (double)power;
        int64_t bits;
        memcpy(&bits, &ratio, 8);
        return bits;
    }
    """
    bint shardbook_split_line(char *first, Py_ssize_t start, Py_ssize_t end, char separator, char *cells, Py_ssize_t count)
    int64_t shardbook_ratio_bits(int64_t mantissa, int64_t power)

cdef inline bint split_line(bytes data, Py_ssize_t start, Py_ssize_t end, char separator, bytearray cells) except -1:
    return shardbook_split_line(range_of(data, start, end), start, end, separator, start_of(cells), Py_SIZE(cells) // 24)

cdef inline int store_ratio(bytearray data, Py_ssize_t offset, int64_t mantissa, int64_t scale) except -1:
    return store(data, offset, shardbook_ratio_bits(mantissa, power_of_ten(scale)))
