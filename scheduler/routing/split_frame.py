"""Takes a frame's commands in the order that they were given, a step at a time, and puts their results together.

Most frames are one step. Another begins where a command has to wait for the results of those before it.
"""

from typing import Any

import msgspec

from ...protocol import codes, intrinsics
from ...protocol.commands.parsed_frame import ANSWERED, FOR_BOOKS, PACKED, ParsedFrame, Part
from ...protocol.packed.section import SectionReader, SectionWriter
from ...protocol.packed.splicing import copy_commands, join_results
from ..admission.sessions import Slot


class SectionCursor:
    """Where a frame has got to in one section, or in a part that is not for named books."""

    def __init__(self, number: int, part: int, section: SectionReader | None) -> None:
        self.number, self.part, self.section = number, part, section
        self.symbol = "" if section is None else section.symbol()
        # The record at which this step began, the next one, and one past the last.
        self.first = self.index = 0
        self.count = 1 if section is None else section.count
        # By record: a refusal that takes the command's place, or a budget that goes before it.
        self.verdicts: dict[int, tuple[int, bytes]] | None = None
        # What stands in for a part that the scheduler has answered.
        self.answer: Part | None = None
        # What this step's commands have reserved. It is the caller's.
        self.reserved: list[Any] | None = None

    def advance(self) -> None:
        if self.section is not None:
            while self.section.kind(self.index) >= codes.TERMS_COMMAND:
                self.index += 1
        self.index += 1

    def decide(self, op: int, text: bytes) -> None:
        if self.verdicts is None:
            self.verdicts = {}
        self.verdicts[self.index] = op, text


class SplitFrame:
    def __init__(self, batch: ParsedFrame) -> None:
        batch.parts = [each for part in batch.parts for each in _single_answers(batch, part)]
        self.batch = batch
        self._cursors: list[SectionCursor] = []
        for index, part in enumerate(batch.parts):
            self._add_cursors(index, part)
        self._order = batch.order
        # How far it has read the order, and then the cursors, for any commands that the order left out.
        self._in_order = self._in_cursors = 0
        self._touched: list[SectionCursor] = []
        self.taken = 0
        # The position of its first step, once that is journaled, and its place in its session.
        self.first = 0
        self.slot: Slot | None = None
        self.running = 0
        # A step was replayed for nobody, so there can be no reply.
        self.is_quiet = False
        self.outputs: dict[int, tuple[list[int], list[bytes]]] = {}

    def peek(self) -> SectionCursor | None:
        """The cursor that is at the next command."""
        order = self._order
        while self._in_order + 4 <= len(order):
            number = intrinsics.load_part(order, self._in_order, self._in_order + 4)
            if number < len(self._cursors):
                cursor = self._cursors[number]
                if cursor.index < cursor.count:
                    return cursor
            self._in_order += 4
        while self._in_cursors < len(self._cursors):
            cursor = self._cursors[self._in_cursors]
            if cursor.index < cursor.count:
                return cursor
            self._in_cursors += 1
        return None

    def take(self, cursor: SectionCursor) -> None:
        """The command that `peek` gave."""
        if cursor.index == cursor.first:
            self._touched.append(cursor)
        cursor.advance()
        self._in_order += 4
        self.taken += 1

    def skip_to(self, taken: int) -> None:
        """In a replay, whose steps are in the journal."""
        while self.taken < taken:
            cursor = self.peek()
            assert cursor is not None
            self.take(cursor)
        self._start_step()

    def has_step(self) -> bool:
        return len(self._touched) > 0

    def cut(self) -> tuple[list[Part], list[int], list[list[Any]]]:
        """The step so far: its parts, the number of each of their sections, and what each section has reserved."""
        parts: list[Part] = []
        places: list[int] = []
        reserved: list[list[Any]] = []
        group: list[SectionCursor] = []
        part = 0
        for cursor in self._in_section_order():
            if group and cursor.part != part:
                parts.append(self._part_of(group))
                group = []
            if not group:
                reserved.append([])
            group.append(cursor)
            part = cursor.part
            places.append(cursor.number)
            reserved[len(reserved) - 1].append(cursor.reserved)
        parts.append(self._part_of(group))
        self._start_step()
        return parts, places, reserved

    def keep(self, position: int, places: list[int], outputs: list[bytes]) -> None:
        """The output of each part of a step."""
        self.outputs[position] = places, [each for output in outputs for each in self.batch.split_output(output)]

    def whole_outputs(self) -> list[bytes]:
        pieces: list[list[bytes]] = [[] for _ in self._cursors]
        for position in sorted(self.outputs):
            for number, output in zip(*self.outputs[position], strict=True):
                pieces[number].append(output)
        by_part: list[list[bytes]] = [[] for _ in self.batch.parts]
        for cursor in self._cursors:
            own = pieces[cursor.number]
            by_part[cursor.part].append(join_results(own) if self.batch.shape == PACKED else b"\n".join(own))
        return [self.batch.join_outputs(each) for each in by_part]

    def _add_cursors(self, index: int, part: Part) -> None:
        if part.kind != FOR_BOOKS:
            self._cursors.append(SectionCursor(len(self._cursors), index, None))
            return
        data, start = part.data, 0
        while start < len(data):
            section = SectionReader(data, codes.COMMAND_SIZE, start)
            section.step()
            self._cursors.append(SectionCursor(len(self._cursors), index, section))
            start = section.end

    def _in_section_order(self) -> list[SectionCursor]:
        if len(self._touched) == len(self._cursors):
            return self._cursors
        numbers = []
        for cursor in self._touched:
            numbers.append(cursor.number)
        return [self._cursors[number] for number in sorted(numbers)]

    def _start_step(self) -> None:
        for cursor in self._touched:
            cursor.first, cursor.verdicts, cursor.reserved = cursor.index, None, None
        self._touched = []

    def _part_of(self, group: list[SectionCursor]) -> Part:
        cursor = group[0]
        part = self.batch.parts[cursor.part]
        if cursor.section is None:
            return part if cursor.answer is None else cursor.answer
        is_same = len(group) == part.sections
        for cursor in group:
            is_same = is_same and cursor.verdicts is None and cursor.first == 0 and cursor.index == cursor.count
        if is_same:
            return part
        writer, count = SectionWriter(codes.COMMAND_SIZE), 0
        for cursor in group:
            assert cursor.section is not None
            count += copy_commands(cursor.section, cursor.first, cursor.index, cursor.verdicts, writer)
        return msgspec.structs.replace(part, data=writer.take(), count=count, sections=len(group))


def _single_answers(batch: ParsedFrame, part: Part) -> list[Part]:
    if part.kind != ANSWERED or part.sections == 1:
        return [part]
    return [Part(ANSWERED, "", output, 0) for output in batch.split_output(part.data)]
