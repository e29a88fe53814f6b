"""FIX messages as bytes: cutting a stream into them, reading their fields, and writing them.

Text is held as Latin-1, a character for each byte, so that whatever a client sent goes back to it unchanged.
"""

import re
import sys
import time
from collections.abc import Iterator, Mapping
from datetime import UTC, datetime
from functools import lru_cache

from ...protocol import intrinsics
from ...runtime.clock import ENGINE_TIME
from . import tags
from .settings import DEFAULT_COMP_ID

VERSION = "FIX.4.4"
SOH = "\x01"
MAX_BODY_BYTES = 1 << 14
MAX_TEXT_CHARS = 500

# SessionRejectReason
INVALID_TAG = 0
TAG_MISSING = 1
NO_VALUE = 4
WRONG_VALUE = 5
WRONG_FORMAT = 6
WRONG_COMP_ID = 9
WRONG_TIME = 10
INVALID_MSG_TYPE = 11
TAG_REPEATED = 13
GROUP_OUT_OF_ORDER = 15
WRONG_GROUP_COUNT = 16

_START = b"8=FIX"
_HEAD = re.compile(rb"8=(FIX[.T0-9]{1,8})\x019=([0-9]{1,12})\x01")
_USUAL_HEAD = f"8={VERSION}\x019=".encode()
_LONGEST_HEAD = 29
_TRAILER_START = b"\x0110="
_SOH_BYTE, _EQUALS, _ZERO, _NINE = b"\x01=09"
_TRAILER_BYTES = 7
_TRAILERS = [b"10=%03d\x01" % checksum for checksum in range(256)]
_TAG = re.compile(r"[1-9][0-9]{0,8}")
_COUNT = re.compile(r"[0-9]{1,18}")
_DECIMAL = re.compile(r"-?(?:[0-9]{1,48}(?:\.[0-9]{0,48})?|\.[0-9]{1,48})")
_SECOND = re.compile(r"([0-9]{8}-[0-9]{2}:[0-9]{2}):([0-5][0-9]|60)")
# By number, the tags that need no second look: all but the length of a data field. Interned, they are quick to find.
_PLAIN_TAGS = [None if tag == "0" or tag in tags.DATA_AFTER else sys.intern(tag) for tag in map(str, range(10_000))]
_IS_USUAL = bytes([tag in tags.USUAL for tag in _PLAIN_TAGS])


class Oversized(Exception):
    pass


class Malformed(Exception):
    """A message that arrived whole breaks a rule of the session layer, and is answered with a Reject."""

    def __init__(self, reason: int, tag: str | None, text: str) -> None:
        super().__init__(text)
        self.reason = reason
        self.tag = tag


class FixMessage:
    """`flaw` is the first thing wrong with its fields. The others are still read, since it has used up its number."""

    def __init__(self, version: str, body: bytes) -> None:
        self.version = version
        self.flaw: Malformed | None = None
        # Kept only if a tag may be there twice.
        self._pairs: list[tuple[str, str]] | None = None
        self.fields: dict[str, str] = {}
        # Whether it has only tags of `tags.USUAL`.
        self.is_usual = True
        if not self._read_plain(body):
            self.is_usual = False
            self._read_with_care(body.decode("latin-1"))
        self.type = self.fields.get(tags.MSG_TYPE, "")
        seq = self.fields.get(tags.MSG_SEQ_NUM, "")
        self.seq = int(seq) if seq.isdecimal() and len(seq) <= 18 else None

    @property
    def pairs(self) -> list[tuple[str, str]]:
        return list(self.fields.items()) if self._pairs is None else self._pairs

    def need(self, tag: str) -> str:
        try:
            return self.fields[tag]
        except KeyError:
            raise Malformed(TAG_MISSING, tag, f"tag {tag} is required") from None

    def count(self, tag: str) -> int:
        return read_count(tag, self.need(tag))

    def choice(self, tag: str, values: frozenset[str]) -> str | None:
        if (value := self.fields.get(tag)) is not None:
            check_choice(tag, value, values)
        return value

    def route(self) -> str:
        """The header fields that take an answer back the way that this message came. They must start its body."""
        return join({back: self.fields.get(tag) for tag, back in tags.REVERSED.items()})

    def decimal(self, tag: str) -> str | None:
        value = self.fields.get(tag)
        if value is not None and not is_decimal(value):
            raise Malformed(WRONG_FORMAT, tag, f"tag {tag} must be a decimal number with no exponent")
        return value

    def flag(self, tag: str) -> bool:
        value = self.fields.get(tag, "N")
        if value not in ("Y", "N"):
            raise Malformed(WRONG_FORMAT, tag, f"tag {tag} must be Y or N")
        return value == "Y"

    def time(self, tag: str) -> int:
        try:
            return read_time(self.need(tag))
        except ValueError:
            raise Malformed(WRONG_FORMAT, tag, f"tag {tag} must be a UTC time such as 20270131-16:30:00.000") from None

    def group(self, count_tag: str, first_tag: str) -> list[str]:
        """The first field of each entry of a repeating group."""
        values = [value for tag, value in self.pairs if tag == first_tag]
        if len(values) != self.count(count_tag) or not values:
            raise Malformed(WRONG_GROUP_COUNT, count_tag, f"tag {count_tag} must count its entries, at least one")
        return values

    def _read_plain(self, body: bytes) -> bool:
        """False unless each field has a plain tag of its own, and a value."""
        fields, start, count = self.fields, 0, 0
        while start < len(body):
            end = intrinsics.find_byte(body, _SOH_BYTE, start, len(body))
            equals = intrinsics.find_byte(body, _EQUALS, start, end)
            if equals + 1 >= end or equals - start > 4 or body[start] == _ZERO:
                return False
            number = _number_at(body, start, equals)
            if number < 0 or (tag := _PLAIN_TAGS[number]) is None:
                return False
            if not _IS_USUAL[number]:
                self.is_usual = False
            fields[tag] = intrinsics.text_at(body, equals + 1, end)
            start, count = end + 1, count + 1
        return len(fields) == count

    def _read_with_care(self, body: str) -> None:
        self._pairs, self.fields = [], {}
        flaws = []
        in_groups = tags.IN_ANY_GROUP.union(tags.IN_GROUPS.get(body.partition(SOH)[0].removeprefix("35="), ()))
        start = 0
        while start < len(body):
            end = body.index(SOH, start)
            tag, equals, value = body[start:end].partition("=")
            if equals and self._pairs and tags.DATA_AFTER.get(self._pairs[len(self._pairs) - 1][0]) == tag:
                first, (length_tag, length) = start + len(tag) + 1, self._pairs[len(self._pairs) - 1]
                if _COUNT.fullmatch(length) and body.startswith(SOH, first + int(length)):
                    end = first + int(length)
                    value = body[first:end]
                else:
                    flaws.append((WRONG_VALUE, length_tag, f"tag {length_tag} is not the length of tag {tag}"))
            start = end + 1
            if not equals or not _TAG.fullmatch(tag):
                flaws.append((INVALID_TAG, "", "a field does not start with a tag number"))
            elif not value:
                flaws.append((NO_VALUE, tag, f"tag {tag} has no value"))
            elif tag in self.fields and tag in tags.KNOWN and tag not in in_groups:
                flaws.append((TAG_REPEATED, tag, f"tag {tag} appears more than once"))
            else:
                self._pairs.append((tag, value))
                self.fields[tag] = value
        if flaws:
            reason, tag, cause = flaws[0]
            self.flaw = Malformed(reason, tag or None, cause)


class Framer:
    """Finds the messages in a stream. What is garbled is skipped, as the standard says, and only counted."""

    def __init__(self) -> None:
        self.garbled_bytes = 0
        self._data = b""
        self._at = 0

    def feed(self, data: bytes) -> Iterator[FixMessage]:
        self._data, self._at = self._data[self._at :] + data, 0
        return iter(self._next, None)

    def _next(self) -> FixMessage | None:
        data = self._data
        while (start := data.find(_START, self._at)) >= 0:
            if start > self._at:
                self._skip_to(start)
            # The pattern is slow, and is spared the usual start, whose BodyLength has three digits.
            version, first, size = VERSION, start + len(_USUAL_HEAD) + 4, -1
            if first <= len(data) and data[first - 1] == _SOH_BYTE and intrinsics.has_at(data, start, _USUAL_HEAD):
                size = _number_at(data, first - 4, first - 1)
            if size < 0:
                if (head := _HEAD.match(data, start)) is None:
                    if len(data) - start < _LONGEST_HEAD:
                        return None
                    self._skip_to(start + 1)
                    continue
                version, first, size = head[1].decode(), head.end(), int(head[2])
            if size > MAX_BODY_BYTES:
                raise Oversized(f"BodyLength is {size}, and at most {MAX_BODY_BYTES} is taken")
            end = first + size
            if len(data) < end + _TRAILER_BYTES:
                return None
            checksum = _number_at(data, end + 3, end + 6)
            if checksum < 0 or data[end + 6] != _SOH_BYTE or not intrinsics.has_at(data, end - 1, _TRAILER_START):
                # A wrong length may have reached into the next message, so the search goes on from here.
                self._skip_to(start + 1)
            elif checksum != _checksum(data, start, end) or not intrinsics.has_at(data, first, b"35="):
                self._skip_to(end + _TRAILER_BYTES)
            else:
                self._at = end + _TRAILER_BYTES
                return FixMessage(version, data[first:end])
        self._skip_to(max(self._at, len(data) - len(_START) + 1))
        return None

    def _skip_to(self, offset: int) -> None:
        self.garbled_bytes += offset - self._at
        self._at = offset


def join(fields: Mapping[str, object]) -> str:
    """Fields in order, without those that are None. Text that did not come in a FIX field must pass through `text`."""
    return "".join([f"{tag}={value}\x01" for tag, value in fields.items() if value is not None])


def split(joined: str) -> dict[str, str]:
    """The reverse of `join`."""
    return dict([field.split("=", 1) for field in joined.split(SOH) if field])


def read_count(tag: str, value: str) -> int:
    if not _COUNT.fullmatch(value):
        raise Malformed(WRONG_FORMAT, tag, f"tag {tag} must be a whole number")
    return int(value)


def check_choice(tag: str, value: str, values: frozenset[str]) -> None:
    if value not in values:
        raise Malformed(WRONG_VALUE, tag, f"FIX 4.4 has no such value for tag {tag}")


def is_decimal(value: str) -> bool:
    return (value.isdecimal() and len(value) <= 48) or _DECIMAL.fullmatch(value) is not None


def text(value: object) -> str:
    """Any text in printable ASCII, so that it can neither end its field nor start another."""
    short = str(value)[:MAX_TEXT_CHARS]
    if short.isascii() and short.isprintable():
        return short or "?"
    return short.encode("unicode_escape").decode().replace("\\\\", "\\")


def encode(msg_type: str, target: str, seq: int, sent_at: str, body: str, sender: str = DEFAULT_COMP_ID) -> bytes:
    body = f"35={msg_type}\x0149={sender}\x0156={target}\x0134={seq}\x0152={sent_at}\x01{body}"
    data = f"8={VERSION}\x019={len(body)}\x01{body}".encode("latin-1")
    return data + _TRAILERS[_checksum(data, 0, len(data))]


def _checksum(data: bytes, start: int, stop: int) -> int:
    total = 0
    for byte in data[start:stop]:
        total += byte
    return total & 255


def _number_at(data: bytes, start: int, stop: int) -> int:
    """-1 unless there are only digits."""
    number = 0
    for at in range(start, stop):
        byte = data[at]
        if not _ZERO <= byte <= _NINE:
            return -1
        number = 10 * number + byte - _ZERO
    return number


def unicode_of(value: str) -> str:
    """A field as the engine's other endpoints would read it: UTF-8 if it is that."""
    try:
        return value if value.isascii() else value.encode("latin-1").decode()
    except UnicodeDecodeError:
        return value


def now() -> int:
    return ENGINE_TIME.timestamp()


@lru_cache(maxsize=256)
def read_time(value: str) -> int:
    """A UTCTimestamp as microseconds since the epoch."""
    second, dot, fraction = value.partition(".")
    if dot and not (fraction.isdecimal() and len(fraction) <= 12):
        raise ValueError(value)
    return _read_second(second) * 10**6 + int((fraction + "000000")[:6])


@lru_cache(maxsize=256)
def _read_second(value: str) -> int:
    if (form := _SECOND.fullmatch(value)) is None:
        raise ValueError(value)
    return _read_minute(form[1]) + int(form[2])


@lru_cache(maxsize=256)
def _read_minute(value: str) -> int:
    return int(datetime.strptime(value, "%Y%m%d-%H:%M").replace(tzinfo=UTC).timestamp())


def write_time(microseconds: int) -> str:
    """FIX 4.4 goes no finer than milliseconds."""
    return _write_milliseconds(microseconds // 1000)


@lru_cache(maxsize=256)
def _write_milliseconds(milliseconds: int) -> str:
    return f"{time.strftime('%Y%m%d-%H:%M:%S', time.gmtime(milliseconds // 1000))}.{milliseconds % 1000:03}"
