"""Bounds on what a sender can ask for. docs/limits.md lists them."""

MAX_FRAME_BYTES = 16 << 20
MAX_COMMANDS = 100_000
# At each ZeroMQ endpoint.
MAX_CONNECTIONS = 20_000
MAX_TOPIC_BYTES = 1024
MAX_TEXT_CHARS = 64
MAX_DECIMAL_CHARS = 100
MAX_DECIMAL_PLACES = 40
MAX_SYMBOLS = 100_000
# With the symbols that have been delisted, each of which keeps its counters.
MAX_KNOWN_SYMBOLS = 200_000
# The books that one account's trader keys may create.
MAX_TRADER_SYMBOLS = 10_000
MAX_LIVE_ORDERS = 20_000_000
MAX_ACCOUNTS = 1_000_000
MAX_HISTORY = 10_000_000
MAX_PAGE_ROWS = 10_000
MAX_QUERY_BYTES = 64 << 20
MAX_WIDE_COMMANDS = 1000
MAX_SLICES = 1000
# These two bound the trades that a few bytes of commands can cause, since a replay must be able to make them again.
MAX_RESERVE_SLICES = 2_000_000
MAX_SECTION_TRADES = 2_000_000
MAX_LEGS = 8
# An account's in one book. A fill may have to cut them all.
MAX_REDUCE_ONLY_ORDERS = 100
MAX_HOLIDAYS = 1000
MAX_ASSETS = 10_000
MAX_BALANCES = 10_000_000
MAX_TRANSFERS = 5_000_000
TRANSFER_DAYS = 30
MAX_SUSPENDED = 1_000_000
MAX_SHARDS = 256
MAX_STATS_SYMBOLS = 10_000
# The end of the year 9999, in microseconds.
MAX_TIMESTAMP = 253_402_300_799_999_999
# The engine's time follows a step of the system clock up to this size, which covers a leap second.
MAX_CLOCK_CORRECTION_SECONDS = 2
# The entries that may have been set aside in one data folder.
MAX_OUTAGES = 1000
