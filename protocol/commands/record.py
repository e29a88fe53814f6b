"""The one record of an order command: `new`, `cancel`, `reduce` or `modify`, with whatever terms it has.

JSON, dicts, keyword calls, packed bytes and parsed commands all only fill it. It holds no rule of its own: whether it
is valid is asked of the parser, once for each shape of record. What does not fit, or is not valid, goes to the parser.
"""

from decimal import Decimal
from typing import Any

from .. import codes, intrinsics
from ..decimals import EXACT, Number, places, scaled
from ..limits import MAX_TEXT_CHARS, MAX_TIMESTAMP
from ..packed.section import SectionReader
from ..refusal import Refusal, invalid
from .command import Command, order_number, parse

_FIELDS = {name: code for code, name in enumerate(codes.FIELDS)}
_OPS = {name: code for code, name in enumerate(codes.OPS) if name}
_SIDES = {name: code for code, name in enumerate(codes.SIDES)}
_ORDER_TYPES = {name: code for code, name in enumerate(codes.ORDER_TYPES)}
_STP_MODES = {name: code for code, name in enumerate(codes.STP_MODES)}
_DECIMALS = [(code, name) for name, code in _FIELDS.items() if codes.DECIMAL_FIELDS >> code & 1]
_MAX_TEXT, _MAX_TIMESTAMP = MAX_TEXT_CHARS, MAX_TIMESTAMP
# The shapes that the parser has accepted, of a few thousand that it can, and in front of them the latest by hash.
_VALID_SHAPES: set[int] = set()
_RECENT_BITS = 10
_RECENT_SHAPES = bytearray(8 << _RECENT_BITS)


class CommandRecord:
    """Each decimal is a mantissa and a scale. The `amount` is the trigger price, trail amount or quote quantity."""

    def __init__(self) -> None:
        self.name = b""
        self._mantissa = self._scale = 0
        self.clear()

    def clear(self) -> None:
        self.op = self.side = self.order_type = self.flags = self.identity = self.price = self.quantity = 0
        self.price_scale = self.quantity_scale = codes.ABSENT
        # A packed record refers to its account and its text id by number, until `take_texts`.
        self.account_text = self._given = 0
        self.symbol: str | None = None
        self.account: bytes | None = None
        # By field, the decimals whose scale is LONG. Such a record cannot be packed.
        self.long_values: dict[str, Decimal] | None = None
        self.clear_terms()

    def clear_terms(self) -> None:
        self.has_terms = False
        self.amount_field = self.amount = self.display = self.has_expiry = self.expire_at = 0
        self.amount_scale = self.display_scale = codes.ABSENT

    # The check

    def is_valid(self) -> bool:
        """Whether the parser accepts it, texts apart. Its verdict depends on no number but for that number's sign."""
        price, quantity = _sign(self.price, self.price_scale), _sign(self.quantity, self.quantity_scale)
        if price < 0 or quantity < 0 or self.identity < 0 or not intrinsics.in_range(self.identity):
            return False
        shape = self.op | self.side << 8 | self.order_type << 16 | self.flags << 24
        shape |= price << 32 | quantity << 34 | min(self.identity, 1) << 36
        if self.has_terms:
            amount, display = _sign(self.amount, self.amount_scale), _sign(self.display, self.display_scale)
            if amount < 0 or display < 0 or not 0 <= self.expire_at <= _MAX_TIMESTAMP:
                return False
            shape |= amount << 37 | display << 39 | self.amount_field << 41 | self.has_expiry << 49
        recent = 8 * intrinsics.spread(shape, _RECENT_BITS)
        if intrinsics.peek(_RECENT_SHAPES, recent) != shape + 1:
            if shape not in _VALID_SHAPES and not self._is_parsed():
                return False
            _VALID_SHAPES.add(shape)
            intrinsics.store(_RECENT_SHAPES, recent, shape + 1)
        return True

    def is_complete(self) -> bool:
        """As `is_valid`, after the last of its fields has been put in."""
        is_new = self.op == codes.NEW
        if (not self._given >> codes.FIELD_SIDE & 1) if is_new else self._given & codes.FIELDS_OF_NEW:
            return False
        return self.symbol is not None and self.is_valid()

    def _is_parsed(self) -> bool:
        try:
            parse(self.fields(None, "A"))
        except Refusal:
            return False
        return True

    # Filling it field by field. Each of these is False if the value has no place.

    def put_code(self, field: int, code: int) -> bool:
        """A named value, by its place in its tuple in `codes`; a flag, as 0 or 1; or a time."""
        if code < 0 or not self._is_first(field):
            return False
        if field == codes.FIELD_OP:
            self.op = code
        elif field == codes.FIELD_SIDE:
            self.side = code
        elif field == codes.FIELD_ORDER_TYPE:
            self.order_type = code
        elif field == codes.FIELD_EXPIRE_AT:
            self.has_terms, self.has_expiry, self.expire_at = True, 1, code
        elif field == codes.FIELD_STP:
            self.flags |= code << codes.STP_SHIFT
        else:
            self.flags |= code * (codes.POST_ONLY if field == codes.FIELD_POST_ONLY else codes.HIDDEN)
        return True

    def put_decimal(self, field: int, mantissa: int, scale: int) -> bool:
        if field == codes.FIELD_PRICE:
            was, self.price, self.price_scale = self.price_scale, mantissa, scale
        elif field == codes.FIELD_QUANTITY or field == codes.FIELD_TOTAL_QUANTITY:
            was, self.quantity, self.quantity_scale = self.quantity_scale, mantissa, scale
            self.flags |= codes.TOTAL_QUANTITY if field == codes.FIELD_TOTAL_QUANTITY else 0
        elif field == codes.FIELD_DISPLAY_QUANTITY:
            was, self.display, self.display_scale = self.display_scale, mantissa, scale
            self.has_terms = True
        else:
            was, self.amount, self.amount_scale = self.amount_scale, mantissa, scale
            self.has_terms, self.amount_field = True, field - codes.FIELD_TRIGGER_PRICE + codes.TRIGGER_PRICE
        return was == codes.ABSENT

    def put_id(self, id_kind: int, number: int) -> bool:
        was = self.flags & codes.ID_KIND
        self.flags |= id_kind
        self.identity = number
        return was == codes.NO_ID

    def put_name(self, client_order_id: bytes) -> bool:
        number = numeric_id(client_order_id, 0, len(client_order_id))
        self.name = client_order_id
        return self.put_id(codes.NUMERIC_ID, number) if number >= 0 else self.put_id(codes.TEXT_ID, 0)

    def put_symbol(self, symbol: str) -> bool:
        """A command may give it twice, the second time in `order_id`. The caller checks its spelling."""
        was, self.symbol = self.symbol, symbol
        return len(symbol) > 0 and (was is None or was == symbol)

    def put_account(self, account: bytes) -> bool:
        self.account = account
        return self._is_first(codes.FIELD_ACCOUNT)

    def _is_first(self, field: int) -> bool:
        was = self._given
        self._given |= 1 << field
        return was != self._given

    # From Python's values

    def fill(self, fields: dict[Any, Any]) -> bool:
        """Take a command's fields. False unless they fit and are valid."""
        self.clear()
        for name, value in fields.items():
            if not self.take(_code(_FIELDS, name), value):
                return False
        return self.is_complete()

    def take(self, field: int, value: Any) -> bool:
        if field < 0:
            return False
        if codes.DECIMAL_FIELDS >> field & 1:
            return self._read_decimal(value) and self.put_decimal(field, self._mantissa, self._scale)
        if field == codes.FIELD_SYMBOL:
            return type(value) is str and self.put_symbol(value)
        if field == codes.FIELD_CLIENT_ORDER_ID:
            if type(value) is int:
                return self.put_id(codes.NUMERIC_ID, intrinsics.natural(value))
            return _is_short(value) and self.put_name(_encoded(value))
        if field == codes.FIELD_ACCOUNT:
            return _is_short(value) and self.put_account(_encoded(value))
        if field == codes.FIELD_ORDER_ID:
            return _is_short(value) and self.put_order_id(_encoded(value), 0, len(value))
        if field == codes.FIELD_EXPIRE_AT:
            return type(value) is int and self.put_code(field, intrinsics.natural(value))
        if field == codes.FIELD_POST_ONLY or field == codes.FIELD_HIDDEN:
            return type(value) is bool and self.put_code(field, value is True)
        names = _OPS if field == codes.FIELD_OP else _SIDES if field == codes.FIELD_SIDE else _ORDER_TYPES
        return self.put_code(field, _code(_STP_MODES if field == codes.FIELD_STP else names, value))

    def put_order_id(self, text: bytes, start: int, stop: int) -> bool:
        colon = intrinsics.find_byte(text, ord(":"), start, stop)
        if colon == stop or not self.put_id(codes.ORDER_NUMBER, numeric_id(text, colon + 1, stop)):
            return False
        return self.put_symbol(intrinsics.text_at(text, start, colon))

    def _read_decimal(self, value: Any) -> bool:
        """Digits with at most one point, if there are no more than 18 of them."""
        if type(value) is int:
            self._mantissa, self._scale = intrinsics.natural(value), 0
            return self._mantissa >= 0
        if type(value) is not str and type(value) not in (Number, Decimal, float):
            return False
        text: str = value if type(value) is str else str(value)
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

    def fill_parsed(self, command: Command) -> None:
        """Take an order command that the parser has accepted. Every one has a place."""
        self.clear()
        self.op, self.symbol = _OPS[command.op], command.symbol
        if self.op == codes.NEW:
            self.side, self.order_type = _SIDES[str(command.side)], _ORDER_TYPES[str(command.order_type)]
            self.put_code(codes.FIELD_STP, _STP_MODES[command.stp])
            self.put_code(codes.FIELD_POST_ONLY, command.post_only)
            self.put_code(codes.FIELD_HIDDEN, command.hidden)
        if command.expire_at is not None:
            self.put_code(codes.FIELD_EXPIRE_AT, command.expire_at)
        if command.account is not None:
            self.account = command.account.encode()
        self.fill_id(command)
        for field, name in _DECIMALS:
            if (value := getattr(command, name)) is not None:
                scale = places(value)
                if scale <= codes.MAX_SCALE and value.adjusted() + scale < 18:
                    self.put_decimal(field, int(EXACT.scaleb(value, scale)), scale)
                else:
                    self.put_decimal(field, 0, codes.LONG)
                    self.long_values = (self.long_values or {}) | {name: value}

    def fill_id(self, command: Command) -> None:
        if command.order_id is not None:
            self.put_id(codes.ORDER_NUMBER, order_number(command.order_id))
        elif command.client_order_id is not None:
            self.put_name(command.client_order_id.encode())

    def decimal(self, field: str, mantissa: int, scale: int) -> Decimal:
        return scaled(mantissa, scale) if self.long_values is None or scale != codes.LONG else self.long_values[field]

    # Packed

    def head(self) -> int:
        """The first word of its packed record, less the account."""
        return (
            self.op
            | intrinsics.at_byte(self.side, codes.COMMAND_SIDE)
            | intrinsics.at_byte(self.order_type, codes.COMMAND_ORDER_TYPE)
            | intrinsics.at_byte(self.flags, codes.COMMAND_FLAGS)
            | intrinsics.at_byte(self.price_scale, codes.COMMAND_PRICE_SCALE)
            | intrinsics.at_byte(self.quantity_scale, codes.COMMAND_QUANTITY_SCALE)
        )

    def text_id(self) -> bytes | None:
        return self.name if self.flags & codes.ID_KIND == codes.TEXT_ID else None

    def terms_head(self) -> int:
        return (
            codes.TERMS_COMMAND
            | intrinsics.at_byte(self.amount_field, codes.TERMS_AMOUNT_FIELD)
            | intrinsics.at_byte(self.has_expiry, codes.TERMS_HAS_EXPIRY)
            | intrinsics.at_byte(self.amount_scale, codes.TERMS_AMOUNT_SCALE)
            | intrinsics.at_byte(self.display_scale, codes.TERMS_DISPLAY_SCALE)
        )

    def read(self, section: SectionReader, index: int, takes_terms: bool) -> int:
        """Read the command that starts at this record. Returns the index of the next."""
        head, identity, price, quantity = intrinsics.load_four(section.data, section.offset(index))
        if takes_terms and intrinsics.byte_of(head, codes.COMMAND_OP) == codes.TERMS_COMMAND:
            if 0 < section.kind(index + 1) <= codes.MODIFY:
                self.read(section, index + 1, False)
                self.read_terms(head, identity, price, quantity)
                return index + 2
        self.identity, self.price, self.quantity = identity, price, quantity
        self.op = intrinsics.byte_of(head, codes.COMMAND_OP)
        self.side = intrinsics.byte_of(head, codes.COMMAND_SIDE)
        self.order_type = intrinsics.byte_of(head, codes.COMMAND_ORDER_TYPE)
        self.flags = intrinsics.byte_of(head, codes.COMMAND_FLAGS)
        self.price_scale = intrinsics.byte_of(head, codes.COMMAND_PRICE_SCALE)
        self.quantity_scale = intrinsics.byte_of(head, codes.COMMAND_QUANTITY_SCALE)
        self.account_text = intrinsics.pair_of(head, codes.COMMAND_ACCOUNT)
        if self.has_terms:
            self.clear_terms()
        return index + 1

    def read_terms(self, head: int, expire_at: int, amount: int, display: int) -> None:
        self.expire_at, self.amount, self.display = expire_at, amount, display
        self.amount_field = intrinsics.byte_of(head, codes.TERMS_AMOUNT_FIELD)
        self.has_expiry = intrinsics.byte_of(head, codes.TERMS_HAS_EXPIRY)
        self.amount_scale = intrinsics.byte_of(head, codes.TERMS_AMOUNT_SCALE)
        self.display_scale = intrinsics.byte_of(head, codes.TERMS_DISPLAY_SCALE)
        has_decimals = self.amount_scale != codes.ABSENT or self.display_scale != codes.ABSENT
        self.has_terms = has_decimals or self.amount_field != 0 or self.has_expiry != 0

    def has_plain_texts(self, section: SectionReader, account: bytes | None) -> bool:
        """Whether the texts of the record last read need no parser. `account` is the only one that it may name."""
        if self.account_text:
            if not _is_plain_text(section, self.account_text):
                return False
            if account is not None and section.text(self.account_text) != account:
                return False
        if self.flags & codes.ID_KIND != codes.TEXT_ID:
            return True
        number = self.identity
        return (
            _is_plain_text(section, number)
            and numeric_id(section.data, section.text_start(number), section.text_end(number)) < 0
        )

    def take_texts(self, section: SectionReader) -> None:
        """Fetch the texts of the record last read, so that it can be written to another section."""
        self.account = section.text(self.account_text) if self.account_text else None
        if self.flags & codes.ID_KIND == codes.TEXT_ID:
            self.name = section.text(self.identity)

    def fields(self, section: SectionReader | None, symbol: str) -> dict[str, Any]:
        """As a command's fields, for the parser to judge. With no section, a stand-in is given for each text."""
        if not codes.NEW <= self.op <= codes.MODIFY:
            raise invalid(f"op {self.op} is not a packed op")
        fields: dict[str, Any] = {"op": codes.OPS[self.op], "symbol": symbol}
        if self.op == codes.NEW or self.side:
            fields["side"] = _name_of(codes.SIDES, self.side)
        if self.op == codes.NEW or self.order_type:
            fields["order_type"] = _name_of(codes.ORDER_TYPES, self.order_type)
        if self.flags & codes.POST_ONLY:
            fields["post_only"] = True
        if self.flags & codes.HIDDEN:
            fields["hidden"] = True
        if self.flags & codes.STP:
            fields["stp"] = _name_of(codes.STP_MODES, self.flags >> codes.STP_SHIFT)
        if self.flags & codes.TOTAL_QUANTITY and self.quantity_scale == codes.ABSENT:
            raise invalid("flags says total_quantity, but the record has no quantity")
        id_kind = self.flags & codes.ID_KIND
        if id_kind == codes.NUMERIC_ID:
            fields["client_order_id"] = self.identity
        elif id_kind == codes.TEXT_ID:
            fields["client_order_id"] = (
                "a" if section is None else text_field(section, "client_order_id", self.identity)
            )
        elif id_kind == codes.ORDER_NUMBER:
            fields["order_id"] = f"{symbol}:{self.identity}"
        if self.account_text and section is not None:
            fields["account"] = text_field(section, "account", self.account_text)
        if self.price_scale != codes.ABSENT:
            fields["price"] = _in_normal_form(self.price, self.price_scale)
        if self.quantity_scale != codes.ABSENT:
            name = "total_quantity" if self.flags & codes.TOTAL_QUANTITY else "quantity"
            fields[name] = _in_normal_form(self.quantity, self.quantity_scale)
        return fields | self._term_fields()

    def as_command(self, section: SectionReader, symbol: str, account: bytes) -> Command:
        """What the parser would make of this valid record. `account` is filled in if it names none."""
        fields = self.fields(section, symbol)
        if self.flags & codes.ID_KIND == codes.NUMERIC_ID:
            fields["client_order_id"] = str(self.identity)
        if not self.account_text:
            fields["account"] = account.decode()
        return Command(**fields)

    def _term_fields(self) -> dict[str, Any]:
        if self.amount_field > codes.QUOTE_QUANTITY or (self.amount_field > 0) == (self.amount_scale == codes.ABSENT):
            raise invalid(f"amount_field {self.amount_field} must be 1 to 3 with an amount, and 0 without one")
        fields: dict[str, Any] = {"expire_at": self.expire_at} if self.has_expiry else {}
        if self.has_expiry > 1:
            raise invalid(f"has_expiry must be 0 or 1, not {self.has_expiry}")
        if self.amount_field:
            fields[codes.AMOUNTS[self.amount_field]] = _in_normal_form(self.amount, self.amount_scale)
        if self.display_scale != codes.ABSENT:
            fields["display_quantity"] = _in_normal_form(self.display, self.display_scale)
        return fields


def numeric_id(text: bytes, start: int, stop: int) -> int:
    """The number whose digits are exactly this text, or -1. Such an id is the same id in either form."""
    if not 0 < stop - start <= 18 or (stop - start > 1 and text[start] == ord("0")):
        return -1
    number = 0
    for index in range(start, stop):
        byte = text[index]
        if not ord("0") <= byte <= ord("9"):
            return -1
        number = number * 10 + (byte - ord("0"))
    return number


def text_field(section: SectionReader, field: str, number: int) -> str:
    if not section.has_text(number):
        raise invalid(f"{field} refers to text {number}, but its section has {section.text_count()}")
    try:
        return section.text(number).decode()
    except UnicodeDecodeError:
        raise invalid(f"{field} is not valid UTF-8") from None


def _in_normal_form(mantissa: int, scale: int) -> Decimal:
    while scale and mantissa % 10 == 0:
        mantissa, scale = mantissa // 10, scale - 1
    return Decimal(f"{mantissa}E-{scale}") if scale else Decimal(mantissa)


def _sign(mantissa: int, scale: int) -> int:
    """0 if there is no value, 1 to 3 for one below, at and above zero, and -1 for one that is too long."""
    if scale == codes.ABSENT:
        return 0
    if scale > codes.MAX_SCALE or not intrinsics.in_range(mantissa):
        return -1
    return 3 if mantissa > 0 else 2 if mantissa == 0 else 1


def _code(names: dict[str, int], value: object) -> int:
    return names.get(value, -1) if type(value) is str else -1


def _name_of(names: tuple[str, ...], code: int) -> object:
    return names[code] if code < len(names) else code


def _is_short(value: object) -> bool:
    return type(value) is str and 0 < len(value) <= _MAX_TEXT and value.isascii()


def _encoded(text: str) -> bytes:
    return text.encode()


def _is_plain_text(section: SectionReader, number: int) -> bool:
    if not section.has_text(number):
        return False
    start, stop = section.text_start(number), section.text_end(number)
    return 0 < stop - start <= _MAX_TEXT and intrinsics.is_ascii(section.data, start, stop)
