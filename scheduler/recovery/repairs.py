"""Takes a group of books out of service when an entry crashes their shard, and puts it back when told to."""

import logging
from collections.abc import Callable

import msgspec

from ...protocol import codes
from ...protocol.commands.command import Command
from ...protocol.commands.parsed_frame import ARRAY, FOR_BOOK, ParsedFrame, Section, section_of
from ...protocol.commands.record import CommandRecord
from ...protocol.limits import MAX_OUTAGES
from ...protocol.packed.section import SectionReader
from ...registry.directory import Directory
from ...runtime.clock import Clock
from ...runtime.errors import Fatal
from ...runtime.log_events import event
from ...runtime.messages import Crashed
from ...storage.digests import GO_BACK
from ...storage.jobs import book_commands
from ...storage.outages import Outage, out_of_service
from ..routing.frame import Work
from ..routing.router import Router
from ..store import Store

_log = logging.getLogger(__name__)
_RESUME = section_of(Command("resume"))
_COMMANDS_SHOWN = 100


class Repairs:
    """`append` journals a batch of the engine's own, and gives its position."""

    def __init__(
        self, store: Store, directory: Directory, router: Router, clock: Clock, append: Callable[[ParsedFrame], int]
    ) -> None:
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
        outage = None if shard in self._router.rebuilds else self._outage_of(shard, crash)
        if outage is None or (is_replay and self._was_answered(outage)):
            advice = f"If {self._store.disk.path('state/outages')} was lost, put it back. {GO_BACK}"
            raise Fatal(f"{what}, but it ran before, so to set it aside would undo answered orders. {advice}")
        if len(self._outages.records) >= MAX_OUTAGES:
            raise Fatal(f"{what}, and this data folder already has its {MAX_OUTAGES} outages")
        self._outages.records.append(outage)
        self._save()
        _report(outage)

    def refuse_sections(self, batch: ParsedFrame) -> None:
        """Turn down a new frame's sections for the books that are out of service."""
        current = self._outages.current
        for index, section in enumerate(batch.sections):
            symbol = next((each for each in (section.symbol, *section.others) if each in current), None)
            if section.kind == FOR_BOOK and symbol is not None:
                batch.sections[index] = batch.refused(section, out_of_service(symbol, current[symbol]))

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
                sections = [Section(FOR_BOOK, symbol, _RESUME, 1) for symbol in outage.symbols]
                outage.until = self._append(ParsedFrame(ARRAY, sections)) - 1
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

    def _outage_of(self, shard: int, crash: Crashed) -> Outage:
        work = next(each for each in self._router.sent[shard].values() if _is_job(each, crash))
        entry, directory = work.frame.entry, self._directory
        symbols = sorted({crash.symbol, *directory.members.get(directory.group_of(crash.symbol), ())})
        return Outage(
            position=work.frame.position,
            section=work.index,
            symbol=crash.symbol,
            timestamp=entry.timestamp,
            account=entry.batch.account.decode(),
            cause=crash.cause,
            commands=_commands(work),
            count=entry.batch.sections[work.index].count,
            symbols=symbols,
            ahead={each: last for each in symbols if (last := self._router.last_run(each)) >= crash.source},
        )

    def _was_answered(self, outage: Outage) -> bool:
        """Whether the journal has the outcome of any entry that the outage would cover."""
        covered: set[int] = set()
        for first, block in self._store.journal.read(self._router.base.position):
            for position, entry in enumerate(block.entries, first):
                for index, section in enumerate(entry.batch.sections):
                    if any(outage.covers(each, position, index) for each, _ in book_commands(section, outage.symbols)):
                        covered.add(position)
            if any(position in covered for position, _ in block.digests):
                return True
        return False


def _is_job(work: Work, crash: Crashed) -> bool:
    return (work.frame.position, work.index) == crash.source and work.symbols[0] == crash.symbol


def _report(outage: Outage) -> None:
    _log.error(
        "entry %d of the journal crashes book %s (%s). Out of service until `shardbook repair`: %s",
        *(outage.position, outage.symbol, outage.cause, " ".join(outage.symbols)),
        extra=event("out_of_service", position=outage.position, symbol=outage.symbol, symbols=outage.symbols),
    )


def _commands(work: Work) -> list[str]:
    """The section's first commands as JSON. What crashed a shard may be unreadable here too."""
    commands, record = [], CommandRecord()
    try:
        reader = SectionReader(work.data, codes.COMMAND_SIZE)
        for index in range(min(reader.count, _COMMANDS_SHOWN)):
            record.read(work.data, reader.offset(index))
            is_text = record.op > codes.MODIFY
            fields = (
                msgspec.json.decode(reader.text(record.identity)) if is_text else record.fields(reader, work.symbols[0])
            )
            commands.append(msgspec.json.encode(fields).decode())
    except Exception:
        commands.append(msgspec.json.encode({"unreadable": work.data[:1000].hex()}).decode())
    return commands
