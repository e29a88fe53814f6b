"""Runs commands on books in this process, by the same frame parser and book set as the engine's processes."""

from collections.abc import Callable, Iterable, Sequence

import msgspec

from ..protocol import codes
from ..protocol.commands.command import Command, Validator, decode_command, parse
from ..protocol.commands.fields import read_time
from ..protocol.commands.frame_parser import FrameParser
from ..protocol.commands.ignored import with_ignored
from ..protocol.commands.parsed_frame import ANSWERED, BETWEEN_SECTIONS, FOR_BOOKS, FOR_EVERY_BOOK, Part, add_up, run_of
from ..protocol.commands.record import CommandRecord
from ..protocol.commands.scalars import built_in
from ..protocol.packed.builder import weave
from ..protocol.refusal import Refusal, invalid
from ..runtime.messages import Job, Publication
from ..shard.book_set import BookSet
from ..shard.market_data.publisher import Subscribers
from .direct import Direct

_TICK = Command("clock")
_BATCH_COMMANDS = 2000
_ORDER_OPS = ("new", "cancel", "reduce", "modify")


class Runner:
    """Its clock starts at 0 and moves only by a command's `timestamp`, so the same commands give the same results."""

    def __init__(self, validators: Sequence[Validator] = ()) -> None:
        self.book_set = BookSet()
        self.direct = Direct(self.book_set.matcher, self.book_set.books.get, self.book_set.keep)
        self._frame_parser = FrameParser(validators)
        self._has_validators = bool(validators)
        self.direct.is_open = not validators
        self._record = CommandRecord()
        self._listener: Callable[[Publication], None] | None = None

    @property
    def now(self) -> int:
        return self.direct.now

    def listen(self, subscribers: Subscribers, listener: Callable[[Publication], None] | None) -> None:
        """Publications then come in the order of the commands that caused them, across symbols too."""
        self.book_set.subscribers = subscribers
        self._listener = listener
        self.direct.is_open = listener is None and not self._has_validators

    def run(self, commands: Iterable[object]) -> list[bytes]:
        """Each command's result as JSON. A Refusal in a command's place is its result."""
        results: list[bytes] = []
        waiting: list[object] = []
        book = None
        for fields in commands:
            # Books trim their history between jobs, so a query starts one: its answer must not depend on the cuts.
            is_routine = isinstance(fields, dict) and fields.get("op") in _ORDER_OPS and "timestamp" not in fields
            previous, book = book, _book_of(fields) if self._listener else None
            if waiting and (not is_routine or book != previous or len(waiting) == _BATCH_COMMANDS):
                results += self._run_batch(waiting)
                waiting = []
            if not is_routine and isinstance(fields, dict):
                fields = self._take_time(fields)
                if isinstance(fields, Command):
                    results.append(with_ignored(b'{"ok":true,"timestamp":%d}' % self.now, fields.ignored))
                    continue
            waiting.append(fields)
        return results + self._run_batch(waiting) if waiting else results

    def run_one(self, fields: object) -> bytes:
        return self.run((fields,))[0]

    def advance(self, now: int) -> None:
        """Move the clock, letting each book do what falls due on the way at its own time."""
        while self.book_set.wakes_at <= now:
            self.direct.now = max(self.now, self.book_set.wakes_at)
            self._run_job(run_of(_TICK, self.book_set.due(self.now)), is_query=False)
        self.direct.now = max(self.now, now)

    def _take_time(self, fields: dict[str, object]) -> object:
        """Set the clock from a command, if it can be read. Returns the fields left to run, or a parsed `clock`."""
        rest = dict(fields)
        timestamp = rest.pop("timestamp", None)
        try:
            if _is_clock(fields):
                clock = parse(fields)
                self.advance(clock.timestamp or 0)
                return clock
            if timestamp is not None:
                now = read_time("timestamp", timestamp)
                if not self._record.fill(rest):
                    parse(rest)
                self.advance(now)
        except Refusal as refusal:
            return refusal
        return rest

    def _run_batch(self, commands: list[object]) -> list[bytes]:
        batch = self._frame_parser.read_commands(commands)
        lines = BETWEEN_SECTIONS.join([self._run_part(part) for part in batch.parts])
        return (weave(b"", batch.order, lines, codes.END_OF_LINE, b"") if batch.order else lines).split(b"\n")

    def _run_part(self, part: Part) -> bytes:
        if part.kind == FOR_BOOKS:
            return self._run_job(part.data, is_query=part.is_query)
        if part.kind == ANSWERED:
            return part.data
        command = decode_command(part.data)
        return with_ignored(self._run_wide(part, command), command.ignored)

    def _run_wide(self, part: Part, command: Command) -> bytes:
        symbols = sorted(self.book_set.books)
        if part.kind == FOR_EVERY_BOOK:
            results = self._run_job(run_of(command, symbols), is_query=part.is_query)
            return add_up(command.op, results.split(BETWEEN_SECTIONS) if symbols else [])
        if command.op == "status":
            return msgspec.json.encode({"ok": True, "shards": [], "injectors": [], "symbols": symbols})
        return invalid(f"op {command.op} needs a running engine")._as_json()

    def _run_job(self, run: bytes, *, is_query: bool) -> bytes:
        done = self.book_set.run(Job(run, self.now, b"default", as_json=True, is_query=is_query))
        if self._listener is not None:
            for publication in done.publications:
                self._listener(publication)
        return done.results


def _is_clock(fields: dict[str, object]) -> bool:
    op = fields.get("op")
    return isinstance(op, str) and op.lower() == "clock"


def _book_of(fields: object) -> object:
    if not isinstance(fields, dict):
        return None
    return fields.get("symbol") or str(built_in(fields.get("order_id"))).rpartition(":")[0]
