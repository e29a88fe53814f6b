"""From a sender's commands to checked sections. Every endpoint parses through here."""

import zlib
from collections.abc import Callable, Iterable, Sequence

import msgspec

from .. import codes
from ..limits import MAX_COMMANDS, MAX_FRAME_BYTES
from ..packed.builder import FrameBuilder, SectionBuilder, read_known_symbol
from ..packed.frame import Envelope, is_packed, too_many_commands, unpack_envelope, unpack_sections
from ..packed.section import SectionReader, symbol_of
from ..refusal import Refusal, excerpt, invalid
from ..roles import Grant
from .command import ENGINE_OPS, QUERY_OPS, Command, Validator, encode_command, naming_leg, parse
from .fields import integer, read_flag, read_text
from .json_scanner import JsonScanner
from .json_text import decode_fields, decode_frame
from .parsed_frame import (
    ANSWERED,
    ARRAY,
    FOR_BOOK,
    FOR_ENGINE,
    FOR_EVERY_BOOK,
    PACKED,
    SINGLE,
    ParsedFrame,
    Section,
    section_of,
)
from .record import CommandRecord, text_field

_read_seq = integer(1, 10**18 - 1)
_read_silence = integer(100, 86_400_000)
_SESSION_FIELDS = {"session", "seq", "commands", "close", "cancel_after_ms"}


class FrameRefusal(Refusal):
    """A whole frame was refused. `envelope` is its place in a session, if that could be read."""

    def __init__(self, refusal: Refusal, envelope: Envelope | None) -> None:
        super().__init__(refusal.code, refusal.message)
        self.envelope = envelope


class FrameParser:
    """Runs the chain of stateless checks: the parser's, then each validator's in turn."""

    def __init__(self, validators: Sequence[Validator] = ()) -> None:
        self._validators = tuple(validators)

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
                    _check_envelope(envelope)
                batch = ParsedFrame(PACKED, [], account=account)
                sections = unpack_sections(frame, codes.COMMAND_SIZE)
                batch.sections = [self._read_section(batch, section, grant) for section in sections]
            elif self._has_fast_path(grant) and (scanned := _scan(frame, account, grant)) is not None:
                batch, session = scanned
                if session is not None:
                    envelope = _read_envelope(session)
                    _read_commands(session)
            else:
                decoded = decode_frame(frame)
                if isinstance(decoded, dict) and _is_session(decoded):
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

    def read_commands(
        self, commands: Iterable[object], account: bytes = b"default", grant: Grant | None = None
    ) -> ParsedFrame:
        frame_builder = FrameBuilder()
        plans: dict[int, Section] = {}
        queries: dict[int, int] = {}
        add_plain = self._fast_path(frame_builder, grant)
        for fields in commands:
            if add_plain is not None and add_plain(fields):
                continue
            try:
                command = self._parse(fields, account, grant)
            except Refusal as refusal:
                frame_builder.builder_for("").writer.add_text_record(codes.REFUSED_COMMAND, refusal._as_json())
                continue
            if stands_alone(command):
                plans[frame_builder.builder_alone().index] = _lone_section(command)
            else:
                builder = frame_builder.builder_for(str(command.symbol))
                _write(builder, command)
                queries[builder.index] = queries.get(builder.index, 0) + (command.op in QUERY_OPS)
                if _may_regroup(command):
                    plans[builder.index] = Section(FOR_BOOK, builder.symbol, b"", 0, may_regroup=True)
        batch = ParsedFrame(ARRAY, [], frame_builder.order(), account=account)
        for builder in frame_builder.builders:
            plan = plans.get(builder.index)
            if builder.symbol:
                batch.sections.append(_book_section(builder, plan is not None, queries.get(builder.index, 0)))
            else:
                refusals = builder.writer.texts
                batch.sections.append(plan or Section(ANSWERED, "", batch.output("", refusals), len(refusals)))
        return batch

    def _has_fast_path(self, grant: Grant | None) -> bool:
        return not self._validators and (grant is None or grant.may_trade)

    def _fast_path(self, frame_builder: FrameBuilder, grant: Grant | None) -> Callable[[object], bool] | None:
        """What takes the plain commands. Only the parser refuses, so one for another account is left to it."""
        if not self._has_fast_path(grant):
            return None
        if grant is None:
            return frame_builder.add_plain
        own = None, grant.account.decode()
        return lambda fields: type(fields) is dict and fields.get("account") in own and frame_builder.add_plain(fields)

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

    def _read_section(self, batch: ParsedFrame, data: bytes, grant: Grant | None) -> Section:
        reader = SectionReader(data, codes.COMMAND_SIZE)
        record = CommandRecord()
        try:
            symbol = symbol_of(data) and read_known_symbol(symbol_of(data))
        except Refusal as refusal:
            return Section(ANSWERED, "", batch.output("", [refusal._as_json()] * reader.count), reader.count)
        is_fast = symbol and self._has_fast_path(grant) and (grant is None or _names_only(reader, grant.account))
        if is_fast and reader.count and record.skip_plain(reader, 0, reader.count) == reader.count:
            return Section(FOR_BOOK, symbol, data, reader.count)
        builder = SectionBuilder(symbol, 0)
        may_regroup, queries, refused = False, 0, 0
        for index in range(reader.count):
            is_plain = is_fast and record.skip_plain(reader, index, index + 1) > index
            record.read(data, reader.offset(index))
            if is_plain and builder.has_room():
                record.take_texts(reader)
                builder.add_record(record)
                continue
            try:
                command = self._parse(_fields_of(record, reader, symbol), batch.account, grant)
                if stands_alone(command) and not symbol and reader.count == 1:
                    return _lone_section(command)
                if stands_alone(command):
                    raise invalid(
                        f"op {command.op} reaches past one book, so it goes alone in a section with no symbol"
                    )
                if command.symbol != symbol:
                    raise invalid(f"symbol {command.symbol} is not that of its section, {excerpt(symbol)}")
                _write(builder, command)
                may_regroup |= _may_regroup(command)
                queries += command.op in QUERY_OPS
            except Refusal as refusal:
                builder.writer.add_text_record(codes.REFUSED_COMMAND, refusal._as_json())
                refused += 1
        # A section that reached its book would move the book's clock, even with nothing to run.
        if symbol and refused < reader.count:
            return _book_section(builder, may_regroup, queries)
        return Section(ANSWERED, symbol, batch.output(symbol, builder.writer.texts), reader.count)


def _scan(frame: bytes, account: bytes, grant: Grant | None) -> tuple[ParsedFrame, dict[str, object] | None] | None:
    """A JSON frame's batch and its session's fields, if all its commands are plain."""
    frame_builder = FrameBuilder()
    bracket = frame.find(b"[")
    start = max(bracket, 0)
    end = JsonScanner(frame, frame_builder, None if grant is None else grant.account).scan(start, MAX_COMMANDS)
    if not end:
        return None
    session: dict[str, object] | None = None
    if around := (frame[:start] + frame[end:]).strip(b" \t\r\n"):
        # With no other bracket left, a list of commands can only be the array that was scanned.
        fields = None if bracket < 0 or b"[" in around else decode_fields(frame[:start] + b"[]" + frame[end:])
        if not isinstance(fields, dict) or not _is_session(fields) or fields.get("commands") != []:
            return None
        session = fields
    sections = [_book_section(builder, False, 0) for builder in frame_builder.builders]
    return ParsedFrame(SINGLE if bracket < 0 else ARRAY, sections, frame_builder.order(), account=account), session


def _is_session(fields: dict[str, object]) -> bool:
    return "op" not in fields and not _SESSION_FIELDS.isdisjoint(fields)


def stands_alone(command: Command) -> bool:
    """Whether the command is for more than one book, or for none."""
    return command.symbol is None or command.op in ENGINE_OPS or command.legs is not None


def _names_only(reader: SectionReader, account: bytes) -> bool:
    """Whether no record names another account. A text number with no text is never plain, so it can be left out."""
    if not reader.texts:
        return True
    start, stop, step = reader.offset(0) + codes.COMMAND_ACCOUNT, reader.offset(reader.count), codes.COMMAND_SIZE
    low, high = reader.data[start:stop:step], reader.data[start + 1 : stop : step]
    numbers = {a | b << 8 for a, b in set(zip(low, high, strict=True))} if high.strip(b"\0") else set(low)
    return all(reader.text(number) == account for number in numbers if reader.has_text(number))


def _scoped(envelope: Envelope, grant: Grant | None) -> Envelope:
    return envelope if grant is None else msgspec.structs.replace(envelope, scope=grant.role)


def _lone_section(command: Command) -> Section:
    if command.legs is not None:
        first, *others = (str(leg.symbol) for leg in command.legs)
        return Section(FOR_BOOK, first, section_of(command), 1, tuple(others))
    if command.op in ENGINE_OPS:
        return Section(FOR_ENGINE, "", encode_command(command), 1)
    return Section(FOR_EVERY_BOOK, "", encode_command(command), 1, is_query=command.op in QUERY_OPS)


def _book_section(builder: SectionBuilder, may_regroup: bool, queries: int) -> Section:
    count = len(builder)
    return Section(
        FOR_BOOK, builder.symbol, builder.finish(), count, may_regroup=may_regroup, is_query=queries == count
    )


def _may_regroup(command: Command) -> bool:
    return command.settings is not None and command.settings.get("group") is not None


def _write(builder: SectionBuilder, command: Command) -> None:
    record = CommandRecord()
    if record.fill(msgspec.to_builtins(command)) and builder.has_room():
        builder.add_record(record)
    else:
        builder.writer.add_text_record(codes.JSON_COMMAND, encode_command(command))


def _fields_of(record: CommandRecord, reader: SectionReader, symbol: str) -> object:
    if record.op != codes.JSON_COMMAND:
        return record.fields(reader, symbol)
    fields = decode_fields(text_field(reader, "id", record.identity).encode())
    return {"symbol": symbol} | fields if symbol and isinstance(fields, dict) else fields


def _validate(validator: Validator, command: Command) -> None:
    try:
        validator(command)
    except Exception as error:
        if isinstance(error, Refusal) and _can_be_told(error):
            raise
        # A user's broken check must neither let the command through nor fail the other senders' in its convoy.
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


def _check_envelope(envelope: Envelope) -> None:
    _read_envelope(msgspec.structs.asdict(envelope) | {"cancel_after_ms": envelope.cancel_after_ms or None})


def _fingerprints(frame: bytes, batch: ParsedFrame) -> tuple[int, int]:
    """The second one survives a change of spacing or key order; the first, a change of validators or version."""
    as_sent = zlib.crc32(frame) | len(frame) << 32
    if batch.shape == PACKED:
        return as_sent, as_sent
    as_parsed = zlib.crc32(batch.order)
    for section in batch.sections:
        as_parsed = zlib.crc32(section.data, as_parsed)
    return as_sent, as_parsed
