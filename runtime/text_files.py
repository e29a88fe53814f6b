"""Bytes to text, in whichever encoding an editor or a spreadsheet saved them."""

import codecs
from collections.abc import Callable

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


def marked_encoding(start: bytes) -> str | None:
    """The encoding that a file's first four bytes show, if any."""
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    # Text that starts in ASCII gives UTF-16 away by its zero bytes.
    zeros = [byte == 0 for byte in start[:4]]
    if zeros == [False, True] * 2:
        return "utf-16-le"
    return "utf-16-be" if zeros == [True, False] * 2 else None


def is_undecoded(character: str) -> bool:
    return "\udc80" <= character <= "\udcff"


class Decoder:
    """With no encoding given: UTF-8, unless the first byte outside ASCII shows that it is not.

    Bytes that cannot be decoded become lone surrogates, so that the parser refuses just their rows.
    """

    def __init__(self, encoding: str | None, tell: Callable[[str], None]) -> None:
        self._tell = tell
        self._is_settled = encoding is not None
        self._decoder = codecs.getincrementaldecoder(encoding or "utf-8")("surrogateescape")

    def decode(self, data: bytes) -> str:
        """Empty data ends the text."""
        held = self._decoder.getstate()[0]
        text = self._decoder.decode(data, final=not data)
        if self._is_settled or text.isascii():
            return text
        self._is_settled = True
        if is_undecoded(next(character for character in text if not character.isascii())):
            self._tell("is not UTF-8, so it is read as Windows-1252")
            self._decoder = codecs.getincrementaldecoder("cp1252")("surrogateescape")
            return self._decoder.decode(held + data)
        return text
