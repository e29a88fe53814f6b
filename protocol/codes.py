"""The numbers inside packed records, and where each field lies. docs/packed.md describes the public ones.

They are on the wire and on disk: add to them, never renumber. The build turns each into a C constant.
"""

BUY = 0
SELL = 1
NO_SIDE = 2
SIDES = ("buy", "sell")

LIMIT = 0
MARKET = 1
IOC = 2
FOK = 3
STOP = 4
STOP_LIMIT = 5
TRAILING_STOP = 6
TAKE_PROFIT = 7
TAKE_PROFIT_LIMIT = 8
ORDER_TYPES: tuple[str, ...] = ("limit", "market", "ioc", "fok", "stop", "stop_limit", "trailing_stop")
ORDER_TYPES += ("take_profit", "take_profit_limit")
# Sets of order types, with a bit for each.
RESTING_TYPES = 1 << LIMIT | 1 << STOP_LIMIT | 1 << TAKE_PROFIT_LIMIT
PRICED_TYPES = RESTING_TYPES | 1 << IOC | 1 << FOK

NO_TIME_IN_FORCE, GOOD_TILL_CANCEL, IMMEDIATE, FILL_OR_KILL, GOOD_TILL_DATE, DAY, AT_OPEN, AT_CLOSE = range(8)
TIMES_IN_FORCE = ("", "gtc", "ioc", "fok", "gtd", "day", "at_open", "at_close")

TRADING = 0
AUCTION = 1
HALTED = 2
CLOSED = 3
PHASES = ("open", "auction", "halted", "closed")

# An order is live while its status is below FILLED.
WAITING = 0
OPEN = 1
PARTIALLY_FILLED = 2
FILLED = 3
CANCELLED = 4
EXPIRED = 5
STATUSES = ("waiting", "open", "partially_filled", "filled", "cancelled", "expired")

NO_REASON = 0
REQUESTED = 1
UNFILLED = 2
SELF_TRADE = 3
TIME_UP = 4
DISCONNECTED = 5
LEVEL_FULL = 6
BREAKER = 7  # Of a phase change only.
DELISTED = 8
SUSPENDED = 9
LINKED = 10
POSITION_CLOSED = 11
NO_FUNDS = 12
SCHEDULED = 13  # Of a phase change only.
REASONS: tuple[str, ...] = ("", "requested", "unfilled", "self_trade", "expired", "disconnected", "out_of_range")
REASONS += ("breaker", "delisted", "suspended", "linked", "reduce_only", "insufficient_funds", "schedule")

# A command record.
COMMAND_SIZE = 32
COMMAND_OP = 0
COMMAND_SIDE = 1
COMMAND_ORDER_TYPE = 2
COMMAND_FLAGS = 3
COMMAND_PRICE_SCALE = 4
COMMAND_QUANTITY_SCALE = 5
COMMAND_ACCOUNT = 6
COMMAND_ID = 8
COMMAND_PRICE = 16
COMMAND_QUANTITY = 24

NEW = 1
CANCEL = 2
REDUCE = 3
MODIFY = 4
JSON_COMMAND = 5
REFUSED_COMMAND = 6  # Inner only: an injector's refusal, holding its command's place.
# Each of these three adds to the command whose record follows. They come in falling order.
TERMS_COMMAND = 7
LINKS_COMMAND = 8
BUDGET_COMMAND = 9  # Inner only: the most that the command may hold.
# An `oco` is a NEW record whose links say so.
OCO = 5
OPS = ("", "new", "cancel", "reduce", "modify", "oco")

# The low two bits of the flags say what the id field holds.
ID_KIND = 3
NO_ID = 0
NUMERIC_ID = 1
TEXT_ID = 2
ORDER_NUMBER = 3
TOTAL_QUANTITY = 4
# The other five are an order's options, in commands, results and events alike.
OPTIONS = 248
POST_ONLY = 8
HIDDEN = 16
STP = 224
STP_SHIFT = 5
CANCEL_TAKER = 32
CANCEL_MAKER = 64
CANCEL_BOTH = 96
DECREMENT = 128
STP_MODES = ("none", "cancel_taker", "cancel_maker", "cancel_both", "decrement")

# A record of terms. An order has at most one of the three amounts.
TERMS_AMOUNT_FIELD = 1
TERMS_HAS_EXPIRY = 2
TERMS_AMOUNT_SCALE = 4
TERMS_DISPLAY_SCALE = 5
NO_AMOUNT, TRIGGER_PRICE, TRAIL_AMOUNT, QUOTE_QUANTITY = range(4)
AMOUNTS = ("", "trigger_price", "trail_amount", "quote_quantity")

# A record of links. Its first two words are a bracket's prices, or a pair's stop's client id and limit.
LINKS_FLAGS = 1
LINKS_TIME_IN_FORCE = 2
LINKS_STOP_ID_KIND = 3
LINKS_FIRST_SCALE = 4
LINKS_SECOND_SCALE = 5
LINKS_MIN_FILL_SCALE = 6
REDUCE_ONLY = 1
PAIR = 2

# The fields of a command that a record can hold, commonest first. These numbers are never stored or sent.
FIELD_OP, FIELD_SYMBOL, FIELD_CLIENT_ORDER_ID, FIELD_SIDE, FIELD_QUANTITY, FIELD_PRICE, FIELD_ORDER_ID = range(7)
FIELD_ACCOUNT, FIELD_ORDER_TYPE, FIELD_EXPIRE_AT, FIELD_DISPLAY_QUANTITY, FIELD_TOTAL_QUANTITY = range(7, 12)
FIELD_POST_ONLY, FIELD_HIDDEN, FIELD_STP, FIELD_TRIGGER_PRICE, FIELD_TRAIL_AMOUNT, FIELD_QUOTE_QUANTITY = range(12, 18)
FIELD_TIME_IN_FORCE, FIELD_REDUCE_ONLY, FIELD_STOP_CLIENT_ORDER_ID, FIELD_TAKE_PROFIT_PRICE = range(18, 22)
FIELD_STOP_LOSS_PRICE, FIELD_STOP_LIMIT_PRICE, FIELD_MIN_FILL_QUANTITY = range(22, 25)
FIELDS: tuple[str, ...] = ("op", "symbol", "client_order_id", "side", "quantity", "price", "order_id")
FIELDS += ("account", "order_type", "expire_at", "display_quantity", "total_quantity")
FIELDS += ("post_only", "hidden", "stp", *AMOUNTS[1:], "time_in_force", "reduce_only", "stop_client_order_id")
FIELDS += ("take_profit_price", "stop_loss_price", "stop_limit_price", "min_fill_quantity")
FLAG_FIELDS = 1 << FIELD_POST_ONLY | 1 << FIELD_HIDDEN | 1 << FIELD_REDUCE_ONLY
# A record cannot show that one of these was given its default, which only a new order may do.
FIELDS_OF_NEW = 1 << FIELD_SIDE | 1 << FIELD_ORDER_TYPE | 1 << FIELD_STP | FLAG_FIELDS
FIELDS_NOT_OF_PAIR = 1 << FIELD_ORDER_TYPE | 1 << FIELD_HIDDEN
DECIMAL_FIELDS = 1 << FIELD_QUANTITY | 1 << FIELD_PRICE | 1 << FIELD_DISPLAY_QUANTITY | 1 << FIELD_TOTAL_QUANTITY
DECIMAL_FIELDS |= 1 << FIELD_TRIGGER_PRICE | 1 << FIELD_TRAIL_AMOUNT | 1 << FIELD_QUOTE_QUANTITY
DECIMAL_FIELDS |= 1 << FIELD_TAKE_PROFIT_PRICE | 1 << FIELD_STOP_LOSS_PRICE | 1 << FIELD_STOP_LIMIT_PRICE
DECIMAL_FIELDS |= 1 << FIELD_MIN_FILL_QUANTITY

MAX_SCALE = 18
ABSENT = 255  # As a scale: the command has no such value.
LONG = 254  # As a scale, in memory only: the value is too long for a word, and is held apart.

# A section of commands or results: this header, then the records, then the texts.
SECTION_SIZE = 40
SECTION_SYMBOL_SIZE = 32
SECTION_COUNTS = 32
# No UTF-8 text holds this byte, so it can end each one.
END_OF_TEXT = 255
# Results as JSON have one of these between commands, and the other between sections. No JSON text holds either.
END_OF_LINE = 10
END_OF_LINES = 30

# A result record.
RESULT_SIZE = 48
RESULT_KIND = 0
RESULT_SIDE = 1
RESULT_ORDER_TYPE = 2
RESULT_FLAGS = 3
RESULT_STATUS = 4
RESULT_REASON = 5
# Only in layout 2: if it is 1, nothing is filled, and that word has the time at which the order was created.
RESULT_IS_UNFILLED = 6
RESULT_ID = 8
RESULT_PRICE = 16
RESULT_QUANTITY = 24
RESULT_NUMBER = 32
RESULT_FILLED = 40
RESULT_MAKER = 32
RESULT_TAKER = 40

# Each of these starts a command's result.
ORDER_RESULT = 1
UNKNOWN_ORDER_RESULT = 2
JSON_RESULT = 3
# These add to the order before them.
TERMS_RESULT = 4
TRADE_RESULT = 5
# This says how to read the records after it.
UNITS_RESULT = 6
# Only in layout 2. It comes directly after an order that has fills.
TOTALS_RESULT = 7
TOTALS_CREATED_AT = 8
TOTALS_TAKEN = 16
TOTALS_EXCESS = 24

# An event record: one change to one order.
EVENT_SIZE = 64
EVENT_HEAD = 0
EVENT_NUMBER = 8
EVENT_PRICE = 16
EVENT_QUANTITY = 24
EVENT_FILLED = 32
EVENT_SHOWN = 40
EVENT_TIMESTAMP = 48
EVENT_TRADE = 56
# A waiting stop shows nothing, and has its trigger there.
EVENT_TRIGGER = 40
# An event of the book itself has the order number 0.
EVENT_PHASE = 16
EVENT_REOPENS_AT = 24

# The bytes of an event's head. The first six are laid out as in a result record.
HEAD_REPORT = 0
HEAD_DISPLAY = 3
HEAD_UNITS_VERSION = 6

# What an event tells the order's owner.
NO_REPORT = 0
ACCEPTED = 1
MODIFIED = 2
FILL = 3
ENDED = 4
TRIGGERED = 5
REPORTS = ("", "accepted", "modified", "fill", "ended", "triggered")

# What an event tells the public. It shares its byte with the order's options.
DISPLAY = 3
UNSEEN = 0
ADDED = 1
CHANGED = 2
REMOVED = 3
DISPLAYS = ("", "added", "changed", "removed")

# A trade's flag: its price is negative, and its fees are on the size of that. The first rules never set it.
ABSOLUTE_FEES = 1

# A record on a book's ring buffer of trades. Its head holds the aggressor's side, the flag and the units version.
TRADE_SIZE = 48
TRADE_HEAD = 0
TRADE_PRICE = 8
TRADE_QUANTITY = 16
TRADE_MAKER = 24
TRADE_TAKER = 32
TRADE_TIMESTAMP = 40

# In place of an order's numeric client id. Ids that are texts count down from here.
NO_CLIENT_ID = -1
# In place of the time at which an order was created, if that was under the first rules, which kept no totals.
NO_TOTALS = -1

# A row of a book's archive of ended orders. It is never stored.
ENDED_SIZE = 96
ENDED_HEAD = 0
ENDED_PLACES = 8
ENDED_NUMBER = 16
ENDED_CLIENT_ID = 24
ENDED_PRICE = 32
ENDED_REMAINING = 40
ENDED_FILLED = 48
ENDED_ARRIVAL = 56
ENDED_ARRIVED_AT = 64
ENDED_CREATED_AT = 72
ENDED_TAKEN = 80
ENDED_EXCESS = 88

# An account's running sums, each a wide number. The first is what its position cost, with two of its words after the
# binary point. Then comes price x quantity over all its trades: bought and sold as maker, bought and sold as taker.
WIDE_SIZE = 32
SUMS_SIZE = 176
SUMS_COST = 0
SUMS_WHOLE_COST = 16
SUMS_AS_MAKER = 48
SUMS_AS_TAKER = 112
# Two more follow once the account has a trade with ABSOLUTE_FEES: the same over just those, as maker and as taker.
SUMS_BELOW_ZERO = 176
