"""Takes a group of books out of service when an entry crashes their shard, and puts it back when told to."""

import logging
from collections.abc import Callable, Iterator

import msgspec

from ...protocol import codes
from ...protocol.commands.command import Command
from ...protocol.commands.parsed_frame import ARRAY, ParsedFrame, part_of
from ...protocol.commands.record import CommandRecord
from ...protocol.limits import MAX_OUTAGES
from ...protocol.packed.section import SectionReader, pick_sections, symbols_in
from ...registry.directory import Directory
from ...runtime.clock import Clock
from ...runtime.errors import Fatal
from ...runtime.log_events import event
from ...runtime.messages import Crashed
from ...storage.digests import GO_BACK
from ...storage.jobs import book_sections, is_read_only
from ...storage.outages import Outage, out_of_service
from ..routing.frame import Work
from ..routing.router import Router
from ..store import Store

_log = logging.getLogger(__name__)
_COMMANDS_SHOWN = 100


class Repairs:
    """`append` journals a batch of the engine's own, and gives its position."""

    def __init__(
        self, store: Store, directory: Directory, router: Router, clock: Clock, append: Callable[[ParsedFrame], int]
    ) -> None:
        # How many crashes have been traced to their jobs.
        self.traced = 0
        self._append = append
        self._store = store
        self._outages = store.outages
        self._directory = directory
        self._router = router
        self._clock = clock
        for outage in self._outages.records:
            if outage.set_aside_at is None:
                _report(outage)

    def take_out(self, shard: int, crash: Crashed, *, is_replay: bool) -> None:
        """From the entry on, the group's commands are refused. That is only honest if none was ever answered."""
        what = f"entry {crash.source[0]} of the journal crashes book {crash.symbol} ({crash.cause})"
        if self._store.settings.journal == "off":
            raise Fatal(f"{what}, and with the journal off the shard's books cannot be recovered")
        self.traced += 1
        work = None if shard in self._router.rebuilds else self._router.sent[shard][0]
        if work is not None and work.is_query:
            # It has changed nothing, so it is only refused.
            _log.error("a query crashes book %s (%s)", crash.symbol, crash.cause)
            work.frame.crashed = (work.frame.crashed or {}) | {crash.symbol: crash.cause}
            return
        outage = None if work is None else self._outage_of(work, crash)
        if outage is None or (is_replay and self._was_answered(outage)):
            advice = f"If {self._store.disk.path('state/outages')} was lost, put it back. {GO_BACK}"
            raise Fatal(f"{what}, but it ran before, so to set it aside would undo answered orders. {advice}")
        if len(self._outages.records) >= MAX_OUTAGES:
            raise Fatal(f"{what}, and this data folder already has its {MAX_OUTAGES} outages")
        self._outages.records.append(outage)
        self._save()
        _report(outage)

    def refuse_legs(self, batch: ParsedFrame) -> None:
        """The router refuses the sections of books that are out of service, but does not look at further legs."""
        current = self._outages.current
        for index, part in enumerate(batch.parts):
            if (symbol := next((each for each in part.others if each in current), None)) is not None:
                batch.parts[index] = batch.refused(part, out_of_service(symbol, current[symbol]))

    def run(self, command: Command) -> dict[str, object]:
        """The op `repair`."""
        if command.action != "set_aside":
            return self._outages.show(command.symbol)
        result = self._outages.set_aside(command.symbol, self._clock.timestamp())
        self.resume()
        return result

    def resume(self) -> None:
        """Put back the books whose entry has been set aside."""
        for outage in self._outages.records:
            if outage.until is None and outage.set_aside_at is not None:
                # After a crash before the save, the outage covers this entry too, and another is made.
                outage.until = self._append(ParsedFrame(ARRAY, [part_of(Command("resume"), outage.symbols)])) - 1
                self._save()
                fields = event("set_aside", position=outage.position, symbols=outage.symbols)
                _log.warning(
                    "entry %d is set aside. In service: %s", outage.position, " ".join(outage.symbols), extra=fields
                )

    def _save(self) -> None:
        # A position that a power cut took back would be given to another entry.
        self._store.journal.settle()
        try:
            self._outages.write(self._store.disk)
        except OSError as error:
            raise Fatal(f"cannot write in {self._store.disk.path('state')}: {error}") from error

    def _outage_of(self, work: Work, crash: Crashed) -> Outage:
        entry, directory, routes = work.frame.entry, self._directory, self._router.routes
        run = pick_sections(
            work.data, [place for place, route in enumerate(work.books) if route.symbol == crash.symbol]
        )
        commands = list(_commands(run))
        symbols = sorted({crash.symbol, *directory.members.get(directory.group_of(crash.symbol), ())})
        return Outage(
            position=work.frame.position,
            part=work.index,
            symbol=crash.symbol,
            timestamp=entry.timestamp,
            account=entry.batch.account.decode(),
            cause=crash.cause,
            commands=commands[:_COMMANDS_SHOWN],
            count=len(commands),
            symbols=symbols,
            ahead={
                each: last for each in symbols if (last := (routes[each].position, routes[each].part)) >= crash.source
            },
        )

    def _was_answered(self, outage: Outage) -> bool:
        """Whether the journal has the outcome of any entry that the outage would cover."""
        covered: set[int] = set()
        for first, block in self._store.journal.read(self._router.base.position):
            for position, entry in enumerate(block.entries, first):
                for index, part in enumerate(entry.batch.parts):
                    symbols = [] if is_read_only(part, entry) else symbols_in(book_sections(part, outage.symbols))
                    if any(outage.covers(symbol, position, index) for symbol in symbols):
                        covered.add(position)
            if any(position in covered for position, _ in block.digests):
                return True
        return False


def _report(outage: Outage) -> None:
    _log.error(
        "entry %d of the journal crashes book %s (%s). Out of service until `shardbook repair`: %s",
        *(outage.position, outage.symbol, outage.cause, " ".join(outage.symbols)),
        extra=event("out_of_service", position=outage.position, symbol=outage.symbol, symbols=outage.symbols),
    )


def _commands(run: bytes) -> Iterator[str]:
    """Each as JSON. What crashed a shard may be unreadable here too."""
    section, record = SectionReader(run, codes.COMMAND_SIZE), CommandRecord()
    try:
        while section.step():
            index = 0
            while index < section.count:
                index = record.read(section, index, True)
                if record.op == codes.BUDGET_COMMAND:
                    continue
                if record.op > codes.MODIFY:
                    yield msgspec.json.encode(msgspec.json.decode(section.text(record.identity))).decode()
                else:
                    yield msgspec.json.encode(record.fields(section, section.symbol())).decode()
    except Exception:
        yield msgspec.json.encode({"unreadable": run[:1000].hex()}).decode()
