"""Commands packed for one frame, and their results."""

from collections.abc import Iterable, Iterator, Sequence
from decimal import Decimal
from itertools import islice
from typing import NamedTuple, overload

from ..protocol import codes
from ..protocol.commands.command import ENGINE_OPS, HISTORY_OPS, QUERY_OPS, parse
from ..protocol.commands.json_text import encode_fields
from ..protocol.commands.scalars import all_built_in
from ..protocol.envelope import Envelope
from ..protocol.limits import MAX_COMMANDS, MAX_FRAME_BYTES
from ..protocol.packed.builder import FrameBuilder, read_known_symbol, weave
from ..protocol.packed.frame import MAGIC_WITH_TERMS, open_sections, pack_frame, too_many_commands
from ..protocol.refusal import Refusal, invalid
from ..protocol.results.reader import ResultReader
from ..protocol.typed import Result, decode_result

BATCH_COMMANDS = 2000
MAX_STREAM_BATCH = 20_000
# What is left of a frame after the longest envelope.
_MAX_SECTION_BYTES = MAX_FRAME_BYTES - 1024
# With this bound on one command's JSON, a batch that is not yet full can always take another.
_MAX_COMMAND_BYTES = MAX_FRAME_BYTES // 2
_FULL_TEXT_BYTES = 1 << 20
# JSON carries these as they are. It would turn a float's NaN into null, and so into "not given".
_FAITHFUL = frozenset({str, int, bool, Decimal, type(None)})
# These leave the engine as it was, so they are safe to send twice.
READ_ONLY_OPS = QUERY_OPS - {"watch"} | {"status", "stats", "balances"}


class Batch:
    """Commands for one frame, packed as they are added. Once sent it takes no more, but can be sent again."""

    def __init__(self, commands: Iterable[object] = ()) -> None:
        self._frame_builder = FrameBuilder()
        # The results of commands that cannot be put on the wire, by position.
        self._refused: dict[int, bytes] = {}
        self._text_bytes = self._queries = self._history_queries = 0
        self._run: bytes | None = None
        self.extend(commands)

    def add(self, command: object) -> None:
        self.extend((command,))

    def extend(self, commands: Iterable[object]) -> None:
        if self._run is not None:
            raise ValueError("a batch takes no more commands once it has been sent")
        add_fields = self._frame_builder.add_fields
        for command in commands:
            if not add_fields(command):
                self._add_as_json(command)

    def __len__(self) -> int:
        return self._frame_builder.count + len(self._refused)

    def _fill(self, commands: Iterator[object], size: int) -> None:
        """Take commands until there are `size` of them, or their text is large."""
        add_fields = self._frame_builder.add_fields
        for command in islice(commands, size):
            if not add_fields(command):
                self._add_as_json(command)
                if self._text_bytes >= _FULL_TEXT_BYTES:
                    return

    def _is_open(self) -> bool:
        return self._run is None and len(self) < BATCH_COMMANDS and self._text_bytes < _FULL_TEXT_BYTES

    def _only_reads(self) -> bool:
        return 0 < self._queries == self._frame_builder.count

    def _only_asks_history(self) -> bool:
        return 0 < self._history_queries == self._frame_builder.count

    def _seal(self) -> bytes:
        """Its sections, end to end."""
        if self._run is None:
            self._run = self._frame_builder.run(0, len(self._frame_builder.drafts))
        if self._frame_builder.count > MAX_COMMANDS:
            raise too_many_commands()
        if len(self._run) + 4 * self._frame_builder.count > _MAX_SECTION_BYTES:
            raise Refusal("too_large", f"the batch does not fit a frame of {MAX_FRAME_BYTES} bytes")
        return self._run

    def _frame(self, envelope: Envelope | None) -> bytes:
        builder = self._frame_builder
        return pack_frame([self._seal()], envelope, len(builder.drafts), MAGIC_WITH_TERMS, builder.order())

    def _add_as_json(self, command: object) -> None:
        try:
            if not isinstance(command, dict) or not _FAITHFUL.issuperset(map(type, command.values())):
                parse(command)
                command = all_built_in(command)
            assert isinstance(command, dict)
            text = _encode(command)
        except Refusal as refusal:
            self._refused[len(self)] = refusal._as_json()
        else:
            self._text_bytes += len(text)
            self._queries += isinstance(op := command.get("op"), str) and op.lower() in READ_ONLY_OPS
            self._history_queries += asks_history(command)
            builder, symbol = self._frame_builder, book_of(command)
            builder.put_text(
                builder.draft_alone() if symbol is None else builder.draft_for(symbol), codes.JSON_COMMAND, text
            )


def asks_history(command: object) -> bool:
    return isinstance(command, dict) and isinstance(op := command.get("op"), str) and op.lower() in HISTORY_OPS


def book_of(command: object) -> str | None:
    """The symbol of the one book that a command is for. None if it is for more or for none, or does not say."""
    if not isinstance(command, dict):
        return None
    symbol, op = command.get("symbol"), command.get("op")
    if symbol is None and isinstance(order_id := command.get("order_id"), str):
        symbol = order_id.rpartition(":")[0]
    if not isinstance(symbol, str) or not isinstance(op, str) or op.lower() in ENGINE_OPS or "legs" in command:
        return None
    if asks_history(command):
        return None
    try:
        return read_known_symbol(symbol)
    except Refusal:
        return None  # The engine names what is wrong with it.


def _encode(command: dict[str, object]) -> bytes:
    try:
        text = encode_fields(command)
    except (TypeError, ValueError, OverflowError, RecursionError) as error:
        parse(command)
        raise invalid(f"the command cannot be written as JSON: {error}") from None
    if len(text) > _MAX_COMMAND_BYTES:
        parse(command)
        raise Refusal("too_large", f"the command has {len(text)} bytes, and at most {_MAX_COMMAND_BYTES} are sent")
    return text


def batches_of(commands: Iterable[object], size: int) -> Iterator[Batch]:
    """If reading the commands fails, those read so far still come out first."""
    if not 0 < size <= MAX_STREAM_BATCH:
        raise ValueError(f"batch_size must be from 1 to {MAX_STREAM_BATCH}, not {size}")
    remaining = iter(commands)
    while True:
        batch = Batch()
        try:
            batch._fill(remaining, size)
        except Exception:
            yield batch
            raise
        if not batch:
            return
        yield batch


def up_to_failure(batches: Iterable[Batch], failures: list[Exception]) -> Iterator[Batch]:
    """Hold back the source's error, since its caller is owed the results of what was sent before it."""
    try:
        yield from batches
    except Exception as error:
        failures.append(error)


class Tally(NamedTuple):
    results: int
    refusals: int
    trades: int


class Results(Sequence[Result]):
    """A batch's results in the order of its commands. Nothing is decoded until it is asked for."""

    def __init__(self, batch: Batch, reply: bytes) -> None:
        self._batch = batch
        self._reply = reply
        self._start = open_sections(reply, codes.RESULT_SIZE).end
        self._lines: list[bytes] | None = None

    def tally(self) -> Tally:
        """Counts, with no decoding. Trades of auctions and multi-leg orders are left out."""
        refused = len(self._batch._refused)
        results, refusals, trades = ResultReader(self._reply, self._start).tally()
        return Tally(results + refused, refusals + refused, trades)

    def json_lines(self) -> list[bytes]:
        """Each result as the JSON that the engine gives for it, with no newline."""
        if self._lines is None:
            lines = ResultReader(self._reply, self._start).json_lines()
            if order := self._batch._frame_builder.order():
                lines = weave(b"", order, lines, codes.END_OF_LINE, b"")
            self._lines = lines.split(b"\n") if lines else []
            for position, refusal in self._batch._refused.items():
                self._lines.insert(position, refusal)
        return self._lines

    def __len__(self) -> int:
        return len(self._batch)

    def __iter__(self) -> Iterator[Result]:
        return map(decode_result, self.json_lines())

    @overload
    def __getitem__(self, index: int) -> Result: ...
    @overload
    def __getitem__(self, index: slice) -> list[Result]: ...
    def __getitem__(self, index: int | slice) -> Result | list[Result]:
        if isinstance(index, slice):
            return list(map(decode_result, self.json_lines()[index]))
        return decode_result(self.json_lines()[index])
