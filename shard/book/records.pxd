from cpython.bytearray cimport PyByteArray_AS_STRING
from libc.stdint cimport int64_t, uint8_t, uint16_t, uint32_t

cdef extern from *:
    """
    #define SHARDBOOK_LAST_SLOT(block) (PyByteArray_GET_SIZE(block) / (Py_ssize_t)sizeof(void *) - 1)
    """
    int64_t last_slot "SHARDBOOK_LAST_SLOT"(bytearray block)
    void __builtin_prefetch(void *address)

ctypedef OrderRecord *BookOrder
ctypedef LevelRecord *PriceLevel

cdef struct OrderRecord:
    OrderRecord *ahead
    OrderRecord *behind
    OrderRecord *older
    OrderRecord *newer
    LevelRecord *level
    OrderRecord *next_by_number
    OrderRecord *next_by_client
    int64_t number, client_id
    uint32_t account, terms
    uint8_t side, order_type, options, status, reason
    uint16_t units_version
    int64_t price, remaining, filled, shown, arrival, arrived_at, created_at, taken, excess

cdef struct LevelRecord:
    int64_t price, total, shown
    OrderRecord *first
    OrderRecord *last
    int64_t rank, weight
    LevelRecord *better
    LevelRecord *worse
    LevelRecord *left
    LevelRecord *right

cdef struct Table:
    void **slots
    int64_t mask

cdef inline bytearray order_block(Py_ssize_t count):
    return bytearray(count * sizeof(OrderRecord))

cdef inline bytearray level_block(Py_ssize_t count):
    return bytearray(count * sizeof(LevelRecord))

cdef inline void *_record_in(bytearray block, Py_ssize_t index, Py_ssize_t size) except NULL:
    if not 0 <= index < len(block) // size:
        raise IndexError
    return PyByteArray_AS_STRING(block) + index * size

cdef inline Py_ssize_t orders_in(bytearray block) except -1:
    return len(block) // sizeof(OrderRecord)

cdef inline BookOrder order_in(bytearray block, Py_ssize_t index) except NULL:
    return <BookOrder>_record_in(block, index, sizeof(OrderRecord))

cdef inline PriceLevel level_in(bytearray block, Py_ssize_t index) except NULL:
    return <PriceLevel>_record_in(block, index, sizeof(LevelRecord))

cdef inline bytearray table_block(int bits):
    return bytearray(sizeof(void *) << bits)

cdef inline Table table_in(bytearray block) noexcept:
    cdef Table table
    table.slots = <void **>PyByteArray_AS_STRING(block)
    table.mask = last_slot(block)
    return table

cdef inline BookOrder order_at(Table table, int64_t key) noexcept:
    return <BookOrder>table.slots[key & table.mask]

cdef inline PriceLevel level_at(Table table, int64_t key) noexcept:
    return <PriceLevel>table.slots[key & table.mask]

cdef inline void set_slot(Table table, int64_t key, void *record) noexcept:
    table.slots[key & table.mask] = record

cdef inline void fetch_order(BookOrder order) noexcept:
    __builtin_prefetch(order)
    __builtin_prefetch(<char *>order + 64)
    __builtin_prefetch(<char *>order + sizeof(OrderRecord) - 1)

cdef inline void fetch_slot(Table table, int64_t key) noexcept:
    __builtin_prefetch(table.slots + (key & table.mask))

cdef inline void fetch_level(PriceLevel level) noexcept:
    __builtin_prefetch(level)
    __builtin_prefetch(<char *>level + sizeof(LevelRecord) - 1)
