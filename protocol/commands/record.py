"""The one record of an order command: `new`, `oco`, `cancel`, `reduce` or `modify`, with whatever terms it has.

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
_TIMES_IN_FORCE = {name: code for code, name in enumerate(codes.TIMES_IN_FORCE) if name}
_DECIMALS = [(code, name) for name, code in _FIELDS.items() if codes.DECIMAL_FIELDS >> code & 1]
_MAX_TEXT, _MAX_TIMESTAMP = MAX_TEXT_CHARS, MAX_TIMESTAMP
# The shapes that the parser has accepted, of the few that it can, and in front of them the latest by hash.
_VALID_SHAPES: set[int] = set()
_RECENT_BITS = 10
_RECENT_SHAPES = bytearray(8 << _RECENT_BITS)


class CommandRecord:
    """Each decimal is a mantissa and a scale. The `amount` is the trigger price, trail amount or quote quantity."""

    def __init__(self) -> None:
        self.name = self.stop_name = b""
        self._mantissa = self._scale = 0
        self.clear_links()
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
        self.clear_additions()

    def clear_additions(self) -> None:
        """Of all that the records before a command's own can give."""
        # In a funded book: the most of its quote asset, and of its base asset, that the command may hold.
        self.budget: tuple[int, int] | None = None
        self.clear_terms()
        if self.has_links:
            self.clear_links()

    def clear_links(self) -> None:
        self.has_links = False
        self.link_flags = self.time_in_force = self.stop_id_kind = self.stop_identity = 0
        self.take_profit = self.stop_loss = self.stop_limit = self.min_fill = 0
        self.take_profit_scale = self.stop_loss_scale = self.stop_limit_scale = self.min_fill_scale = codes.ABSENT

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
            if self.amount_field > codes.QUOTE_QUANTITY or self.has_expiry > 1:
                return False
            shape |= amount << 37 | display << 39 | self.amount_field << 41 | self.has_expiry << 43
        if self.has_links:
            links = self._shape_of_links()
            if links < 0:
                return False
            shape |= links << 44
        recent = 8 * intrinsics.spread(shape, _RECENT_BITS)
        if intrinsics.peek(_RECENT_SHAPES, recent) != shape + 1:
            if shape not in _VALID_SHAPES and not self._is_parsed():
                return False
            _VALID_SHAPES.add(shape)
            intrinsics.store(_RECENT_SHAPES, recent, shape + 1)
        return True

    def _shape_of_links(self) -> int:
        """In 16 bits, or -1."""
        profit, loss = _sign(self.take_profit, self.take_profit_scale), _sign(self.stop_loss, self.stop_loss_scale)
        limit, least = _sign(self.stop_limit, self.stop_limit_scale), _sign(self.min_fill, self.min_fill_scale)
        if min(profit, loss, limit, least, self.stop_identity) < 0 or not intrinsics.in_range(self.stop_identity):
            return -1
        if self.link_flags > 3 or self.time_in_force > codes.AT_CLOSE or self.stop_id_kind > codes.TEXT_ID:
            return -1
        shape = 1 << 15 | profit | loss << 2 | limit << 4 | least << 6
        return shape | self.link_flags << 8 | self.time_in_force << 10 | self.stop_id_kind << 13

    def is_pair(self) -> bool:
        return self.link_flags & codes.PAIR != 0

    def is_complete(self) -> bool:
        """As `is_valid`, after the last of its fields has been put in."""
        is_new = self.op == codes.NEW
        if (not self._given >> codes.FIELD_SIDE & 1) if is_new else self._given & codes.FIELDS_OF_NEW:
            return False
        if self.is_pair() and self._given & codes.FIELDS_NOT_OF_PAIR:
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
            if code == codes.OCO:
                self.op, self.has_links = codes.NEW, True
                self.link_flags |= codes.PAIR
        elif field == codes.FIELD_SIDE:
            self.side = code
        elif field == codes.FIELD_ORDER_TYPE:
            self.order_type = code
        elif field == codes.FIELD_EXPIRE_AT:
            self.has_terms, self.has_expiry, self.expire_at = True, 1, code
        elif field == codes.FIELD_STP:
            self.flags |= code << codes.STP_SHIFT
        elif field == codes.FIELD_TIME_IN_FORCE:
            self.has_links, self.time_in_force = True, code
            return code != codes.NO_TIME_IN_FORCE
        elif field == codes.FIELD_REDUCE_ONLY:
            self.has_links |= code != 0
            self.link_flags |= code * codes.REDUCE_ONLY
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
        elif field >= codes.FIELD_TAKE_PROFIT_PRICE:
            return self._put_linked_decimal(field, mantissa, scale)
        else:
            was, self.amount, self.amount_scale = self.amount_scale, mantissa, scale
            self.has_terms, self.amount_field = True, field - codes.FIELD_TRIGGER_PRICE + codes.TRIGGER_PRICE
        return was == codes.ABSENT

    def _put_linked_decimal(self, field: int, mantissa: int, scale: int) -> bool:
        self.has_links = True
        if field == codes.FIELD_TAKE_PROFIT_PRICE:
            self.take_profit, self.take_profit_scale = mantissa, scale
        elif field == codes.FIELD_STOP_LOSS_PRICE:
            self.stop_loss, self.stop_loss_scale = mantissa, scale
        elif field == codes.FIELD_STOP_LIMIT_PRICE:
            self.stop_limit, self.stop_limit_scale = mantissa, scale
        else:
            self.min_fill, self.min_fill_scale = mantissa, scale
        return self._is_first(field)

    def put_stop_name(self, stop_client_order_id: bytes) -> bool:
        number = numeric_id(stop_client_order_id, 0, len(stop_client_order_id))
        self.has_links, self.stop_name, self.stop_identity = True, stop_client_order_id, max(number, 0)
        self.stop_id_kind = codes.NUMERIC_ID if number >= 0 else codes.TEXT_ID
        return self._is_first(codes.FIELD_STOP_CLIENT_ORDER_ID)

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
        if codes.FLAG_FIELDS >> field & 1:
            return type(value) is bool and self.put_code(field, value is True)
        if field == codes.FIELD_STOP_CLIENT_ORDER_ID:
            return _is_short(value) and self.put_stop_name(_encoded(value))
        if field == codes.FIELD_TIME_IN_FORCE:
            return self.put_code(field, _code(_TIMES_IN_FORCE, value))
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
        self.symbol = command.symbol
        self.put_code(codes.FIELD_OP, _OPS[command.op])
        if self.op == codes.NEW:
            self.side, self.order_type = _SIDES[str(command.side)], _ORDER_TYPES[command.order_type or "limit"]
            self.put_code(codes.FIELD_REDUCE_ONLY, command.reduce_only)
            self.put_code(codes.FIELD_STP, _STP_MODES[command.stp])
            self.put_code(codes.FIELD_POST_ONLY, command.post_only)
            self.put_code(codes.FIELD_HIDDEN, command.hidden)
        if command.expire_at is not None:
            self.put_code(codes.FIELD_EXPIRE_AT, command.expire_at)
        if command.time_in_force is not None:
            self.put_code(codes.FIELD_TIME_IN_FORCE, _TIMES_IN_FORCE[command.time_in_force])
        if command.stop_client_order_id is not None:
            self.put_stop_name(command.stop_client_order_id.encode())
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

    def links_head(self) -> int:
        return (
            codes.LINKS_COMMAND
            | intrinsics.at_byte(self.link_flags, codes.LINKS_FLAGS)
            | intrinsics.at_byte(self.time_in_force, codes.LINKS_TIME_IN_FORCE)
            | intrinsics.at_byte(self.stop_id_kind, codes.LINKS_STOP_ID_KIND)
            | intrinsics.at_byte(self.take_profit_scale, codes.LINKS_FIRST_SCALE)
            | intrinsics.at_byte(
                self.stop_limit_scale if self.is_pair() else self.stop_loss_scale, codes.LINKS_SECOND_SCALE
            )
            | intrinsics.at_byte(self.min_fill_scale, codes.LINKS_MIN_FILL_SCALE)
        )

    def stop_text_id(self) -> bytes | None:
        return self.stop_name if self.stop_id_kind == codes.TEXT_ID else None

    def read(self, section: SectionReader, index: int, takes_terms: bool) -> int:
        """Read the command that starts at this record. Returns the index of the next."""
        head, identity, price, quantity = intrinsics.load_four(section.data, section.offset(index))
        if takes_terms and intrinsics.byte_of(head, codes.COMMAND_OP) == codes.TERMS_COMMAND:
            if 0 < section.kind(index + 1) <= codes.MODIFY:
                self.read(section, index + 1, False)
                self.read_terms(head, identity, price, quantity)
                return index + 2
        elif takes_terms and intrinsics.byte_of(head, codes.COMMAND_OP) == codes.LINKS_COMMAND:
            if 0 < section.kind(index + 1 + (section.kind(index + 1) == codes.TERMS_COMMAND)) <= codes.MODIFY:
                index = self.read(section, index + 1, True)
                self.read_links(head, identity, price, quantity)
                return index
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
        if self.has_links:
            self.clear_links()
        return index + 1

    def read_links(self, head: int, first: int, second: int, min_fill: int) -> None:
        """Onto links that are clear."""
        self.has_links = True
        self.link_flags = intrinsics.byte_of(head, codes.LINKS_FLAGS)
        self.time_in_force = intrinsics.byte_of(head, codes.LINKS_TIME_IN_FORCE)
        self.stop_id_kind = intrinsics.byte_of(head, codes.LINKS_STOP_ID_KIND)
        self.take_profit_scale = intrinsics.byte_of(head, codes.LINKS_FIRST_SCALE)
        self.min_fill, self.min_fill_scale = min_fill, intrinsics.byte_of(head, codes.LINKS_MIN_FILL_SCALE)
        if self.is_pair():
            self.stop_identity, self.stop_limit = first, second
            self.stop_limit_scale = intrinsics.byte_of(head, codes.LINKS_SECOND_SCALE)
        else:
            self.take_profit, self.stop_loss = first, second
            self.stop_loss_scale = intrinsics.byte_of(head, codes.LINKS_SECOND_SCALE)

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
        if self.stop_id_kind == codes.TEXT_ID and not _is_plain_name(section, self.stop_identity):
            return False
        return self.flags & codes.ID_KIND != codes.TEXT_ID or _is_plain_name(section, self.identity)

    def take_texts(self, section: SectionReader) -> None:
        """Fetch the texts of the record last read, so that it can be written to another section."""
        self.account = section.text(self.account_text) if self.account_text else None
        if self.flags & codes.ID_KIND == codes.TEXT_ID:
            self.name = section.text(self.identity)
        self.take_stop_name(section)

    def take_stop_name(self, section: SectionReader) -> None:
        if self.stop_id_kind == codes.TEXT_ID:
            self.stop_name = section.text(self.stop_identity)

    def fields(self, section: SectionReader | None, symbol: str) -> dict[str, Any]:
        """As a command's fields, for the parser to judge. With no section, a stand-in is given for each text."""
        if not codes.NEW <= self.op <= codes.MODIFY:
            raise invalid(f"op {self.op} is not a packed op")
        fields: dict[str, Any] = {"op": codes.OPS[self.op], "symbol": symbol}
        if self.has_links:
            fields |= self._link_fields(section)
        if self.op == codes.NEW or self.side:
            fields["side"] = _name_of(codes.SIDES, self.side)
        if (self.op == codes.NEW and not self.is_pair()) or self.order_type:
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
        _add_decimal(fields, "price", self.price, self.price_scale)
        name = "total_quantity" if self.flags & codes.TOTAL_QUANTITY else "quantity"
        _add_decimal(fields, name, self.quantity, self.quantity_scale)
        return fields | self._term_fields()

    def as_command(self, section: SectionReader, symbol: str, account: bytes) -> Command:
        """What the parser would make of this valid record. `account` is filled in if it names none."""
        fields = self.fields(section, symbol)
        if self.flags & codes.ID_KIND == codes.NUMERIC_ID:
            fields["client_order_id"] = str(self.identity)
        if self.stop_id_kind == codes.NUMERIC_ID:
            fields["stop_client_order_id"] = str(self.stop_identity)
        if not self.account_text:
            fields["account"] = account.decode()
        return Command(**fields)

    def _link_fields(self, section: SectionReader | None) -> dict[str, Any]:
        if self.link_flags > 3 or self.stop_id_kind > codes.TEXT_ID:
            raise invalid("in a record of links, flags must be from 0 to 3, and stop_id_kind from 0 to 2")
        if self.op != codes.NEW:
            raise invalid(f"links are only for a new order, not for op {codes.OPS[self.op]}")
        fields: dict[str, Any] = {"op": "oco"} if self.is_pair() else {}
        if self.link_flags & codes.REDUCE_ONLY:
            fields["reduce_only"] = True
        if self.time_in_force:
            fields["time_in_force"] = _name_of(codes.TIMES_IN_FORCE, self.time_in_force)
        if self.stop_id_kind == codes.NUMERIC_ID:
            fields["stop_client_order_id"] = self.stop_identity
        elif self.stop_id_kind:
            name = "b" if section is None else text_field(section, "stop_client_order_id", self.stop_identity)
            fields["stop_client_order_id"] = name
        _add_decimal(fields, "take_profit_price", self.take_profit, self.take_profit_scale)
        _add_decimal(fields, "stop_loss_price", self.stop_loss, self.stop_loss_scale)
        _add_decimal(fields, "stop_limit_price", self.stop_limit, self.stop_limit_scale)
        _add_decimal(fields, "min_fill_quantity", self.min_fill, self.min_fill_scale)
        return fields

    def _term_fields(self) -> dict[str, Any]:
        if self.amount_field > codes.QUOTE_QUANTITY or (self.amount_field > 0) == (self.amount_scale == codes.ABSENT):
            raise invalid(f"amount_field {self.amount_field} must be 1 to 3 with an amount, and 0 without one")
        fields: dict[str, Any] = {"expire_at": self.expire_at} if self.has_expiry else {}
        if self.has_expiry > 1:
            raise invalid(f"has_expiry must be 0 or 1, not {self.has_expiry}")
        _add_decimal(fields, codes.AMOUNTS[self.amount_field], self.amount, self.amount_scale)
        _add_decimal(fields, "display_quantity", self.display, self.display_scale)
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


def _add_decimal(fields: dict[str, Any], name: str, mantissa: int, scale: int) -> None:
    """In the parser's normal form, unless it is absent."""
    if scale != codes.ABSENT:
        while scale and mantissa % 10 == 0:
            mantissa, scale = mantissa // 10, scale - 1
        fields[name] = Decimal(f"{mantissa}E-{scale}") if scale else Decimal(mantissa)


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


def _is_plain_name(section: SectionReader, number: int) -> bool:
    if not _is_plain_text(section, number):
        return False
    return numeric_id(section.data, section.text_start(number), section.text_end(number)) < 0


def _is_plain_text(section: SectionReader, number: int) -> bool:
    if not section.has_text(number):
        return False
    start, stop = section.text_start(number), section.text_end(number)
    return 0 < stop - start <= _MAX_TEXT and intrinsics.is_ascii(section.data, start, stop)
