"""The fast path for everyday commands: between fields and 32-byte records, with no object for each.

`CommandRecord` never refuses. Whatever it does not find plainly right goes to the parser, which has the last word.
"""

from decimal import Decimal
from typing import Any

from .. import codes, intrinsics
from ..decimals import Number, scaled
from ..packed.section import SectionReader, SectionWriter
from ..refusal import invalid

_OPS = {name: code for code, name in enumerate(codes.OPS) if name}
_BUY, _SELL = codes.SIDES
_SIDES = {name: code for code, name in enumerate(codes.SIDES)}
_ORDER_TYPES = {name: code for code, name in enumerate(codes.ORDER_TYPES) if code <= codes.FOK}
_STP_BITS = {name: code << codes.STP_SHIFT for code, name in enumerate(codes.STP_MODES)}


class CommandRecord:
    def __init__(self) -> None:
        self.op = self.side = self.order_type = self.flags = self.account_text = self.identity = 0
        self.price = self.price_scale = self.quantity = self.quantity_scale = 0
        # Set by `fill`. After `read`, it refers to its section's texts instead.
        self.symbol: object = None
        self.account: bytes | None = None
        self.name = b""
        self._mantissa = self._scale = 0

    def read(self, data: bytes, at: int) -> None:
        head, self.identity, self.price, self.quantity = intrinsics.load_four(data, at)
        self.op = intrinsics.byte_of(head, codes.COMMAND_OP)
        self.side = intrinsics.byte_of(head, codes.COMMAND_SIDE)
        self.order_type = intrinsics.byte_of(head, codes.COMMAND_ORDER_TYPE)
        self.flags = intrinsics.byte_of(head, codes.COMMAND_FLAGS)
        self.price_scale = intrinsics.byte_of(head, codes.COMMAND_PRICE_SCALE)
        self.quantity_scale = intrinsics.byte_of(head, codes.COMMAND_QUANTITY_SCALE)
        self.account_text = intrinsics.pair_of(head, codes.COMMAND_ACCOUNT)

    def head(self) -> int:
        """The first word of its record, less the account."""
        return (
            self.op
            | intrinsics.at_byte(self.side, codes.COMMAND_SIDE)
            | intrinsics.at_byte(self.order_type, codes.COMMAND_ORDER_TYPE)
            | intrinsics.at_byte(self.flags, codes.COMMAND_FLAGS)
            | intrinsics.at_byte(self.price_scale, codes.COMMAND_PRICE_SCALE)
            | intrinsics.at_byte(self.quantity_scale, codes.COMMAND_QUANTITY_SCALE)
        )

    def write(self, section: SectionWriter, account_text: int) -> None:
        head = self.head() | intrinsics.at_byte(account_text, codes.COMMAND_ACCOUNT)
        is_text = self.flags & codes.ID_KIND == codes.TEXT_ID
        identity = section.add_text(self.name) if is_text else self.identity
        section.add_command(head, identity, self.price, self.quantity)

    def is_plain(self) -> bool:
        """Whether the fields make a command that the parser would accept, texts apart."""
        id_kind = self.flags & codes.ID_KIND
        options = self.flags - id_kind
        has_price = self.price_scale != codes.ABSENT
        has_quantity = self.quantity_scale != codes.ABSENT
        if has_price and (self.price_scale > codes.MAX_SCALE or not intrinsics.in_range(self.price)):
            return False
        if has_quantity and (self.quantity_scale > codes.MAX_SCALE or not intrinsics.in_range(self.quantity)):
            return False
        if self.identity < (id_kind == codes.ORDER_NUMBER) or not intrinsics.in_range(self.identity):
            return False
        if self.op == codes.NEW:
            if self.side > codes.SELL or self.order_type > codes.FOK or id_kind == codes.ORDER_NUMBER:
                return False
            if options:
                if options & codes.TOTAL_QUANTITY or options & codes.STP > codes.DECREMENT:
                    return False
                if options & (codes.POST_ONLY | codes.HIDDEN) and self.order_type != codes.LIMIT:
                    return False
            return has_quantity and self.quantity > 0 and has_price == (self.order_type != codes.MARKET)
        if id_kind == codes.NO_ID or self.side or self.order_type:
            return False
        if self.op == codes.MODIFY:
            if has_quantity:
                return self.quantity >= 0 and (options == 0 or options == codes.TOTAL_QUANTITY)
            return has_price and not options
        if has_price or options:
            return False
        if self.op == codes.REDUCE:
            return has_quantity and self.quantity > 0
        return self.op == codes.CANCEL and not has_quantity

    def skip_plain(self, section: SectionReader, index: int, stop: int) -> int:
        """The index of the first record from `index` on that needs the parser, or `stop` if none before it does."""
        checked_account = 0
        while index < stop:
            self.read(section.data, section.offset(index))
            if not self.is_plain():
                break
            if self.account_text and self.account_text != checked_account:
                if not section.has_text(self.account_text) or not _is_short_text(section.text(self.account_text)):
                    break
                checked_account = self.account_text
            if self.flags & codes.ID_KIND == codes.TEXT_ID:
                if not section.has_text(self.identity):
                    break
                name = section.text(self.identity)
                if not _is_short_text(name) or numeric_id(name) >= 0:
                    break
            index += 1
        return index

    def take_texts(self, section: SectionReader) -> None:
        """Fetch the texts of the plain record last read, so that it can be written to another section."""
        self.account = section.text(self.account_text) if self.account_text else None
        if self.flags & codes.ID_KIND == codes.TEXT_ID:
            self.name = section.text(self.identity)

    def name_by(self, client_order_id: bytes) -> None:
        number = numeric_id(client_order_id)
        self.flags |= codes.NUMERIC_ID if number >= 0 else codes.TEXT_ID
        self.identity = max(number, 0)
        self.name = client_order_id

    def fill(self, fields: dict[Any, Any]) -> bool:
        """Take a command's fields. False unless it is plain; its symbol is left for the caller to check."""
        self.clear(_code(_OPS, fields.get("op")))
        self.symbol = fields.get("symbol")
        taken = 1 if self.symbol is None else 2
        if self.op == codes.NEW:
            self.side = _code(_SIDES, fields.get("side"))
            taken += 1
            if (value := fields.get("order_type")) is not None:
                self.order_type = _code(_ORDER_TYPES, value)
                taken += 1
        if (value := fields.get("client_order_id")) is not None:
            taken += self._take_client_id(value)
        elif (value := fields.get("order_id")) is not None:
            taken += self._take_order_id(value)
        if (value := fields.get("price")) is not None and self._take_decimal(value):
            self.price, self.price_scale = self._mantissa, self._scale
            taken += 1
        if (value := fields.get("quantity")) is None and (value := fields.get("total_quantity")) is not None:
            self.flags |= codes.TOTAL_QUANTITY
        if value is not None and self._take_decimal(value):
            self.quantity, self.quantity_scale = self._mantissa, self._scale
            taken += 1
        if taken < len(fields) and (value := fields.get("account")) is not None:
            self.account = _short_text(value)
            taken += self.account is not None
        if taken < len(fields) and self.op == codes.NEW:
            taken += self._take_options(fields)
        return taken == len(fields) and self.is_plain()

    def fill_limit(self, side: object, quantity: object, price: object, client_id: object, account: object) -> bool:
        """As `fill`, for a limit order with no other fields."""
        self.clear(codes.NEW)
        self.side = codes.BUY if side is _BUY else codes.SELL if side is _SELL else _code(_SIDES, side)
        if not self._take_decimal(price):
            return False
        self.price, self.price_scale = self._mantissa, self._scale
        if not self._take_decimal(quantity):
            return False
        self.quantity, self.quantity_scale = self._mantissa, self._scale
        return self._take_owner(client_id, account)

    def fill_cancel(self, symbol: str, order_id: object, client_id: object, account: object) -> bool:
        self.clear(codes.CANCEL)
        self.symbol = symbol
        if order_id is not None and (client_id is not None or not self._take_order_id(order_id)):
            return False
        return self._take_owner(client_id, account)

    def fields(self, section: SectionReader, symbol: str) -> dict[str, Any]:
        """The record last read as a command's fields, for the parser to judge."""
        if not codes.NEW <= self.op <= codes.MODIFY:
            raise invalid(f"op {self.op} is not a packed op")
        fields: dict[str, Any] = {"op": codes.OPS[self.op], "symbol": symbol}
        if self.op == codes.NEW or self.side:
            fields["side"] = codes.SIDES[self.side] if self.side <= codes.SELL else self.side
        if self.op == codes.NEW or self.order_type:
            fields["order_type"] = (
                codes.ORDER_TYPES[self.order_type] if self.order_type <= codes.FOK else self.order_type
            )
        if self.flags & codes.POST_ONLY:
            fields["post_only"] = True
        if self.flags & codes.HIDDEN:
            fields["hidden"] = True
        if mode := self.flags >> codes.STP_SHIFT:
            fields["stp"] = codes.STP_MODES[mode] if mode < len(codes.STP_MODES) else mode
        if self.flags & codes.TOTAL_QUANTITY and self.quantity_scale == codes.ABSENT:
            raise invalid("flags says total_quantity, but the record has no quantity")
        id_kind = self.flags & codes.ID_KIND
        if id_kind == codes.NUMERIC_ID:
            fields["client_order_id"] = self.identity
        elif id_kind == codes.TEXT_ID:
            fields["client_order_id"] = text_field(section, "client_order_id", self.identity)
        elif id_kind == codes.ORDER_NUMBER:
            fields["order_id"] = f"{symbol}:{self.identity}"
        if self.account_text:
            fields["account"] = text_field(section, "account", self.account_text)
        if self.price_scale != codes.ABSENT:
            fields["price"] = scaled(self.price, self.price_scale)
        if self.quantity_scale != codes.ABSENT:
            name = "total_quantity" if self.flags & codes.TOTAL_QUANTITY else "quantity"
            fields[name] = scaled(self.quantity, self.quantity_scale)
        return fields

    def clear(self, op: int) -> None:
        self.op = op
        self.side = self.order_type = self.flags = self.identity = self.price = self.quantity = 0
        self.price_scale = self.quantity_scale = codes.ABSENT
        self.symbol = self.account = None

    def _take_owner(self, client_id: object, account: object) -> bool:
        """The last fields. False unless the whole is then plain."""
        if account is not None:
            self.account = _short_text(account)
            if self.account is None:
                return False
        return (client_id is None or self._take_client_id(client_id)) and self.is_plain()

    def _take_options(self, fields: dict[Any, Any]) -> int:
        """Returns how many fields that took."""
        post_only, hidden, stp = fields.get("post_only"), fields.get("hidden"), _code(_STP_BITS, fields.get("stp"))
        taken = (type(post_only) is bool) + (type(hidden) is bool)
        if post_only is True:
            self.flags |= codes.POST_ONLY
        if hidden is True:
            self.flags |= codes.HIDDEN
        if stp != codes.ABSENT:
            self.flags |= stp
            taken += 1
        return taken

    def _take_client_id(self, value: object) -> bool:
        if type(value) is int:
            self.identity = intrinsics.natural(value)
            self.flags |= codes.NUMERIC_ID
            return self.identity >= 0
        name = _short_text(value)
        if name is None:
            return False
        self.name_by(name)
        return True

    def _take_order_id(self, value: object) -> bool:
        if type(value) is not str:
            return False
        text = value
        if self.symbol is None:
            self.symbol = text.rpartition(":")[0]
        if type(self.symbol) is not str:
            return False
        symbol = self.symbol
        start = len(symbol) + 1
        if not start < len(text) <= start + 18 or text[start - 1] != ":" or text[start] == "0":
            return False
        for place in range(start, len(text)):
            if not "0" <= (character := text[place]) <= "9":
                return False
            self.identity = self.identity * 10 + (ord(character) - ord("0"))
        self.flags |= codes.ORDER_NUMBER
        return text.startswith(symbol)

    def _take_decimal(self, value: object) -> bool:
        """Read digits with at most one point, if there are no more than 18 of them."""
        if type(value) is str:
            text = value
        elif type(value) is int:
            self._mantissa, self._scale = intrinsics.natural(value), 0
            return self._mantissa >= 0
        elif type(value) in (Number, Decimal, float):
            text = str(value)
        else:
            return False
        mantissa = digits = 0
        point = -1
        for character in text:
            if "0" <= character <= "9" and digits < 18:
                mantissa = mantissa * 10 + (ord(character) - ord("0"))
                digits += 1
            elif character == "." and point < 0:
                point = digits
            else:
                return False
        self._mantissa = mantissa
        self._scale = 0 if point < 0 else digits - point
        return digits > 0


def numeric_id(name: bytes) -> int:
    """The number whose digits are exactly this text, or -1. Such an id is the same id in either form."""
    if not 0 < len(name) <= 18 or (len(name) > 1 and name[0] == ord("0")):
        return -1
    number = 0
    for byte in name:
        if not ord("0") <= byte <= ord("9"):
            return -1
        number = number * 10 + (byte - ord("0"))
    return number


def text_field(section: SectionReader, field: str, number: int) -> str:
    if not section.has_text(number):
        raise invalid(f"{field} refers to text {number}, but its section has {len(section.texts)}")
    try:
        return section.text(number).decode()
    except UnicodeDecodeError:
        raise invalid(f"{field} is not valid UTF-8") from None


def _code(names: dict[str, int], value: object) -> int:
    return names.get(value, codes.ABSENT) if type(value) is str else codes.ABSENT


def _short_text(value: object) -> bytes | None:
    if type(value) is not str or not value.isascii():
        return None
    text = value.encode()
    return text if 0 < len(text) <= 64 else None


def _is_short_text(text: bytes) -> bool:
    return 0 < len(text) <= 64 and text.isascii()
