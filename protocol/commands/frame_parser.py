"""From a sender's frame to checked parts. Every endpoint's frames are parsed here."""

import zlib
from collections.abc import Iterable, Sequence

import msgspec

from .. import codes
from ..envelope import MAX_SILENCE_MS, MIN_SILENCE_MS, Envelope
from ..limits import MAX_COMMANDS, MAX_FRAME_BYTES
from ..packed.builder import DraftSection, FrameBuilder, read_known_symbol
from ..packed.frame import MAGIC_WITH_TERMS, is_packed, open_sections, too_many_commands, unpack_envelope, unpack_order
from ..packed.section import SectionReader, first_section
from ..refusal import Refusal, excerpt, invalid
from ..roles import Grant
from .command import (
    ACCOUNT_OPS,
    ENGINE_OPS,
    HISTORY_OPS,
    ORDER_OPS,
    QUERY_OPS,
    Command,
    Validator,
    encode_command,
    may_change_holds,
    naming_leg,
    parse,
)
from .fields import integer, read_flag, read_text
from .json_scanner import SESSION_FIELDS, JsonScanner
from .json_text import decode_fields, decode_frame
from .parsed_frame import (
    ANSWERED,
    ARRAY,
    FOR_ACCOUNT,
    FOR_BOOKS,
    FOR_ENGINE,
    FOR_EVERY_BOOK,
    FOR_HISTORY,
    PACKED,
    SINGLE,
    ParsedFrame,
    Part,
    section_of,
)
from .record import text_field

_read_seq = integer(1, 10**18 - 1)
_read_silence = integer(MIN_SILENCE_MS, MAX_SILENCE_MS)
_SESSION_FIELDS = set(SESSION_FIELDS)


class FrameRefusal(Refusal):
    """A whole frame was refused. `envelope` is its place in a session, if that could be read."""

    def __init__(self, refusal: Refusal, envelope: Envelope | None) -> None:
        super().__init__(refusal.code, refusal.message)
        self.envelope = envelope


class FrameParser:
    """Runs the chain of stateless checks: the parser's, then each validator's in turn.

    A valid order goes straight into its record, and validators are shown that. Any other command is parsed first, as
    are those around one that a validator refuses. If it is an order it then fills the same record.
    """

    def __init__(self, validators: Sequence[Validator] = ()) -> None:
        self._validators = tuple(validators)
        self._builder = FrameBuilder()
        self._scanner = JsonScanner(self._builder)
        # By section: how many of its commands are queries and how many refused, and a part that it must be by itself.
        self._queries: dict[int, int] = {}
        self._refused: dict[int, int] = {}
        self._own_parts: dict[int, Part] = {}
        self._concerns_funds = False

    def read_frame(self, frame: bytes, account: bytes = b"default", grant: Grant | None = None) -> ParsedFrame:
        envelope = None
        if grant is not None and not grant.is_confined:
            grant = None
        try:
            if len(frame) > MAX_FRAME_BYTES:
                raise Refusal("too_large", f"the frame has {len(frame)} bytes, and at most {MAX_FRAME_BYTES} are taken")
            if is_packed(frame):
                envelope = unpack_envelope(frame)
                if envelope is not None:
                    _read_envelope(
                        msgspec.structs.asdict(envelope) | {"cancel_after_ms": envelope.cancel_after_ms or None}
                    )
                batch = self._read_packed(frame, account, grant)
            elif (scanned := self._scan(frame, account, grant)) is not None:
                envelope, batch = self._scanned_envelope(), scanned
            else:
                decoded = decode_frame(frame)
                if isinstance(decoded, dict) and "op" not in decoded and not _SESSION_FIELDS.isdisjoint(decoded):
                    envelope = _read_envelope(decoded)
                    decoded = _read_commands(decoded)
                if isinstance(decoded, list) and len(decoded) > MAX_COMMANDS:
                    raise too_many_commands()
                batch = self.read_commands(decoded if isinstance(decoded, list) else [decoded], account, grant)
                batch.shape = ARRAY if isinstance(decoded, list) else SINGLE
        except Refusal as refusal:
            raise FrameRefusal(refusal, envelope and _scoped(envelope, grant)) from None
        if envelope is not None:
            batch.envelope = _scoped(envelope, grant)
            batch.fingerprints = _fingerprints(frame, batch)
        return batch

    def read_singles(self, frames: list[bytes], first: int, account: bytes, grant: Grant | None) -> ParsedFrame | None:
        """As one, the frames from `first` on that are each a single valid order, if there are two or more."""
        if grant is not None and not grant.is_confined:
            grant = None
        if len(frames) - first < 2 or _cannot_trade(grant):
            return None
        own = None if grant is None else grant.account
        stop = self._scan_singles(frames, first, len(frames), own)
        if stop - first < 2:
            return None
        if stop < len(frames):  # The frame that ended them may have left a command behind.
            self._scan_singles(frames, first, stop, own)
        batch = self._scanned_frame(account)
        batch.shape, batch.frames = ARRAY, stop - first
        return batch if self._passes_validators(batch) else None

    def _scan_singles(self, frames: list[bytes], first: int, stop: int, own: bytes | None) -> int:
        self._builder.clear()
        while first < stop and self._scanner.scan_single(frames[first], own):
            first += 1
        return first

    def read_commands(
        self, commands: Iterable[object], account: bytes = b"default", grant: Grant | None = None
    ) -> ParsedFrame:
        builder, record = self._builder, self._builder.record
        self._start()
        needs_parser = self._needs_parser(grant)
        for fields in commands:
            if not needs_parser and type(fields) is dict and record.fill(fields):
                if (grant is None or record.account in (None, grant.account)) and builder.add_record():
                    continue
            try:
                command = self._parse(fields, account, grant)
            except Refusal as refusal:
                self._put_refusal(builder.draft_for(""), refusal)
            else:
                self._put(
                    builder.draft_alone() if stands_alone(command) else builder.draft_for(str(command.symbol)), command
                )
        batch = ParsedFrame(ARRAY, [], builder.order(), account=account)
        self._add_parts(batch)
        return batch

    def _needs_parser(self, grant: Grant | None) -> bool:
        """Whether even a valid order may have to be refused, by a validator or for the sender's role."""
        return len(self._validators) > 0 or _cannot_trade(grant)

    def _parse(self, fields: object, account: bytes, grant: Grant | None) -> Command:
        command = parse(fields)
        if grant is not None:
            grant.check(command)
        if command.timestamp is not None:
            field = "op clock" if command.op == "clock" else "timestamp"
            raise invalid(f"{field} is for files and the embedded engine: a running engine keeps its own time")
        if self._validators:
            name = command.account or account.decode()
            self._run_validators(command, name)
            # A check written for new orders holds for each leg too.
            for index, leg in enumerate(command.legs or ()):
                with naming_leg(index):
                    self._run_validators(leg, name)
        return command

    def _run_validators(self, command: Command, account: str) -> None:
        seen = msgspec.structs.replace(command, account=account)
        for validator in self._validators:
            _validate(validator, seen)

    def _passes_validators(self, batch: ParsedFrame) -> bool:
        """For a frame that the scanner has made."""
        if self._validators and batch.parts:
            section = SectionReader(batch.parts[0].data, codes.COMMAND_SIZE)
            while section.step():
                if not self._section_passes_validators(section, batch.account):
                    return False
        return True

    def _section_passes_validators(self, section: SectionReader, account: bytes) -> bool:
        """Its records must be valid."""
        record, symbol, index = self._builder.record, section.symbol(), 0
        try:
            while index < section.count:
                index = record.read(section, index, True)
                command = record.as_command(section, symbol, account)
                for validator in self._validators:
                    _validate(validator, command)
        except Refusal:
            return False
        return True

    # JSON that holds only orders

    def _scan(self, frame: bytes, account: bytes, grant: Grant | None) -> ParsedFrame | None:
        self._builder.clear()
        if _cannot_trade(grant) or not self._scanner.scan(frame, None if grant is None else grant.account):
            return None
        batch = self._scanned_frame(account)
        return batch if self._passes_validators(batch) else None

    def _scanned_envelope(self) -> Envelope | None:
        scanner = self._scanner
        if scanner.session is None:
            return None
        silence = 0 if scanner.cancel_after_ms is None else _read_silence("cancel_after_ms", scanner.cancel_after_ms)
        return Envelope(scanner.session, scanner.seq, scanner.close, silence)

    def _scanned_frame(self, account: bytes) -> ParsedFrame:
        builder, sections = self._builder, len(self._builder.drafts)
        parts = (
            [Part(FOR_BOOKS, "", builder.run(0, sections), builder.count, (), False, False, sections)]
            if sections
            else []
        )
        return ParsedFrame(SINGLE if self._scanner.is_single else ARRAY, parts, builder.order(), None, (0, 0), account)

    # Packed

    def _read_packed(self, frame: bytes, account: bytes, grant: Grant | None) -> ParsedFrame:
        """Sections of valid orders stay as they came."""
        batch = ParsedFrame(PACKED, [], account=account)
        section, takes_terms = open_sections(frame, codes.COMMAND_SIZE), frame.startswith(MAGIC_WITH_TERMS)
        needs_parser, own = _cannot_trade(grant), None if grant is None else grant.account
        start, sections, commands = section.end, 0, 0
        while True:
            has_more = section.step()
            count = self._count_valid(section, takes_terms, own) if has_more and not needs_parser else 0
            if count and (not self._validators or self._section_passes_validators(section, account)):
                sections += 1
                commands += count
                continue
            if sections:
                data = frame[start : section.start if has_more else section.end]
                batch.parts.append(Part(FOR_BOOKS, "", data, commands, sections=sections))
            if not has_more:
                break
            self._rewrite(batch, section, takes_terms, grant)
            start, sections, commands = section.end, 0, 0
        if len(batch.parts) > 1:
            batch.parts = _joined(batch.parts)
        if sum([max(part.count, 1) for part in batch.parts]) > MAX_COMMANDS:
            raise too_many_commands()
        if takes_terms:
            batch.layout, batch.order = 2, unpack_order(frame, section.stop, sum([part.count for part in batch.parts]))
        return batch

    def _count_valid(self, section: SectionReader, takes_terms: bool, own: bytes | None) -> int:
        """How many commands the section has, if it needs no parser. Otherwise 0."""
        record, symbol = self._builder.record, section.symbol()
        index = count = 0
        while index < section.count:
            index = record.read(section, index, takes_terms)
            if not record.is_valid() or not record.has_plain_texts(section, own):
                return 0
            count += 1
        try:
            return count if read_known_symbol(symbol) == symbol else 0
        except Refusal:
            return 0

    def _rewrite(self, batch: ParsedFrame, section: SectionReader, takes_terms: bool, grant: Grant | None) -> None:
        builder, record, wrong = self._builder, self._builder.record, None
        self._start()
        try:
            symbol = section.symbol() and read_known_symbol(section.symbol())
        except Refusal as refusal:
            symbol, wrong = "", refusal
        draft, index = builder.new_draft(symbol), 0
        is_trusted = symbol != "" and not self._needs_parser(grant)
        while index < section.count:
            record.clear()
            index = record.read(section, index, takes_terms)
            is_plain = (
                is_trusted
                and record.is_valid()
                and record.has_plain_texts(section, None if grant is None else grant.account)
            )
            if is_plain and builder.has_room(draft):
                record.take_texts(section)
                builder.put_record(draft)
                continue
            try:
                if wrong is not None:
                    raise wrong
                if takes_terms and (record.op == codes.TERMS_COMMAND or record.op == codes.LINKS_COMMAND):
                    raise invalid(f"op {record.op} holds the terms of an order, so that order's record must come next")
                command = self._parse(self._fields_of(section, symbol), batch.account, grant)
                if command.op in HISTORY_OPS:
                    if section.count > 1 or (symbol and command.symbol != symbol):
                        raise invalid(f"op {command.op} goes alone in a section, which has its symbol or none")
                elif stands_alone(command) and (symbol or section.count > 1):
                    raise invalid(
                        f"op {command.op} reaches past one book, so it goes alone in a section with no symbol"
                    )
                if not stands_alone(command) and command.symbol != symbol:
                    raise invalid(f"symbol {command.symbol} is not that of its section, {excerpt(symbol)}")
                self._put(draft, command)
            except Refusal as refusal:
                self._put_refusal(draft, refusal)
        self._add_parts(batch)

    def _fields_of(self, section: SectionReader, symbol: str) -> object:
        record = self._builder.record
        if record.op != codes.JSON_COMMAND:
            return record.fields(section, symbol)
        fields = decode_fields(text_field(section, "id", record.identity).encode())
        return {"symbol": symbol} | fields if symbol and isinstance(fields, dict) else fields

    # Parsed commands into parts

    def _start(self) -> None:
        self._builder.clear()
        self._queries, self._refused, self._own_parts = {}, {}, {}
        self._concerns_funds = False

    def _put(self, draft: DraftSection, command: Command) -> None:
        builder = self._builder
        if command.op in ORDER_OPS and builder.has_room(draft):
            builder.record.fill_parsed(command)
            if builder.record.long_values is None:
                builder.put_record(draft)
                return
        builder.put_text(draft, codes.JSON_COMMAND, encode_command(command))
        self._concerns_funds |= command.op in ACCOUNT_OPS or command.op == "suspend" or may_change_holds(command)
        if stands_alone(command):
            self._own_parts[draft.index] = _lone_part(command)
        elif command.settings is not None and command.settings.get("group") is not None:
            self._own_parts[draft.index] = Part(FOR_BOOKS, "", b"", 0, may_regroup=True)
        if command.op in QUERY_OPS:
            self._queries[draft.index] = self._queries.get(draft.index, 0) + 1

    def _put_refusal(self, draft: DraftSection, refusal: Refusal) -> None:
        self._builder.put_text(draft, codes.REFUSED_COMMAND, refusal._as_json())
        self._refused[draft.index] = self._refused.get(draft.index, 0) + 1

    def _add_parts(self, batch: ParsedFrame) -> None:
        parts = []
        for draft in self._builder.drafts:
            data, part = self._builder.run(draft.index, draft.index + 1), self._own_parts.get(draft.index)
            queries, refused = self._queries.get(draft.index, 0), self._refused.get(draft.index, 0)
            if refused == draft.commands:
                # A section that reached its book would move the book's clock, even with nothing to run.
                section = first_section(data, codes.COMMAND_SIZE)
                results = [section.text(number) for number in range(1, refused + 1)]
                part = Part(ANSWERED, draft.symbol, batch.output(draft.symbol, results), refused)
            elif part is not None and part.kind == FOR_HISTORY:
                part.symbol = draft.symbol
            elif draft.symbol:
                is_query = queries + refused == draft.commands
                part = Part(FOR_BOOKS, "", data, draft.commands, (), part is not None, is_query, 1, queries > 0)
            assert part is not None
            parts.append(part)
        batch.parts += _joined(parts)
        batch.concerns_funds |= self._concerns_funds


def stands_alone(command: Command) -> bool:
    """Whether the command is for more than one book, or for none."""
    return command.symbol is None or command.op in ENGINE_OPS or command.op in HISTORY_OPS or command.legs is not None


def _cannot_trade(grant: Grant | None) -> bool:
    return grant is not None and not grant.may_trade


def _lone_part(command: Command) -> Part:
    if command.legs is not None:
        first, *others = (str(leg.symbol) for leg in command.legs)
        return Part(FOR_BOOKS, "", section_of(command, first), 1, tuple(others))
    if command.op in ENGINE_OPS:
        return Part(FOR_ACCOUNT if command.op in ACCOUNT_OPS else FOR_ENGINE, "", encode_command(command), 1)
    is_query = command.op in QUERY_OPS
    kind = FOR_HISTORY if command.op in HISTORY_OPS else FOR_EVERY_BOOK
    return Part(kind, "", encode_command(command), 1, is_query=is_query, has_queries=is_query)


def _joined(parts: list[Part]) -> list[Part]:
    """With neighbours that are handled alike made one."""
    groups: list[list[Part]] = []
    last = None
    for part in parts:
        is_usual = part.kind == FOR_BOOKS and not part.others and not part.may_regroup
        manner = (part.is_query, part.has_queries) if is_usual else None
        if manner is None or manner != last:
            groups.append([])
        groups[len(groups) - 1].append(part)
        last = manner
    for group in groups:
        if len(group) > 1:
            group[0].data = b"".join([part.data for part in group])
            group[0].count, group[0].sections = sum([p.count for p in group]), sum([p.sections for p in group])
    return [group[0] for group in groups]


def _scoped(envelope: Envelope, grant: Grant | None) -> Envelope:
    if grant is None:
        return envelope
    return Envelope(envelope.session, envelope.seq, envelope.close, envelope.cancel_after_ms, grant.role)


def _validate(validator: Validator, command: Command) -> None:
    try:
        validator(command)
    except Exception as error:
        if isinstance(error, Refusal) and _can_be_told(error):
            raise
        # A user's broken check must neither let the command through nor fail the other senders' in its round.
        name = getattr(validator, "__name__", type(validator).__name__)
        raise invalid(f"the validator {name} failed on this command: {error!r:.200}") from error


def _can_be_told(refusal: Refusal) -> bool:
    try:
        refusal._as_json()
    except Exception:
        return False
    return True


def _read_envelope(fields: dict[str, object]) -> Envelope:
    session, seq = read_text("session", fields.get("session")), _read_seq("seq", fields.get("seq"))
    silence = fields.get("cancel_after_ms")
    close = read_flag("close", fields.get("close") or False)
    return Envelope(session, seq, close, 0 if silence is None else _read_silence("cancel_after_ms", silence))


def _read_commands(fields: dict[str, object]) -> list[object]:
    for name in sorted(fields.keys() - _SESSION_FIELDS):
        raise invalid(f"unknown field {excerpt(name)} in a session frame")
    commands = fields.get("commands")
    if not isinstance(commands, list):
        raise invalid(f"commands must be a list, not {excerpt(commands)}")
    return commands


def _fingerprints(frame: bytes, batch: ParsedFrame) -> tuple[int, int]:
    """The second one survives a change of spacing or key order; the first, a change of validators or version."""
    as_sent = zlib.crc32(frame) + len(frame) * 2**32
    if batch.shape == PACKED:
        return as_sent, as_sent
    as_parsed = zlib.crc32(batch.order)
    for part in batch.parts:
        as_parsed = zlib.crc32(part.data, as_parsed)
    return as_sent, as_parsed
