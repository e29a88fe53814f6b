"""Cuts commands out of a section, and joins the results of the pieces. Texts are numbered afresh."""

from .. import codes, intrinsics
from .section import SectionReader, SectionWriter, first_section

_LESS_ACCOUNT = 2**48 - 1


def copy_commands(
    section: SectionReader, first: int, stop: int, verdicts: dict[int, tuple[int, bytes]] | None, writer: SectionWriter
) -> int:
    """Write these records as a section, and return how many commands they are.

    A verdict is a record with a text. A refusal replaces the command at its index, and any other goes before it.
    """
    writer.begin(section.symbol())
    # The accounts come first, since a record has only 16 bits for the number of one.
    accounts: dict[int, int] = {0: 0}
    count = 0
    for index in range(first, stop):
        head = intrinsics.load(section.data, section.offset(index))
        count += section.kind(index) < codes.TERMS_COMMAND
        if (
            section.kind(index) <= codes.MODIFY
            and (text := intrinsics.pair_of(head, codes.COMMAND_ACCOUNT)) not in accounts
        ):
            accounts[text] = writer.add_text(section.text(text))
    is_refused = False
    for index in range(first, stop):
        verdict = None if verdicts is None else verdicts.get(index)
        if verdict is not None:
            writer.add_text_record(verdict[0], verdict[1])
            is_refused = verdict[0] == codes.REFUSED_COMMAND
        if is_refused:
            is_refused = section.kind(index) >= codes.TERMS_COMMAND
        else:
            _copy_command(section, index, accounts, writer)
    writer.end()
    return count


def join_results(sections: list[bytes]) -> bytes:
    if len(sections) == 1:
        return sections[0]
    writer = SectionWriter(codes.RESULT_SIZE)
    writer.begin(first_section(sections[0], codes.RESULT_SIZE).symbol())
    for data in sections:
        section = first_section(data, codes.RESULT_SIZE)
        for index in range(section.count):
            at, kind = section.offset(index), section.kind(index)
            head, identity, price, quantity = intrinsics.load_four(data, at)
            is_named = kind < codes.JSON_RESULT and _has_text_id(head)
            if is_named or kind in (codes.JSON_RESULT, codes.TERMS_RESULT, codes.UNITS_RESULT):
                identity = writer.add_text(section.text(identity))
            number, filled = (
                intrinsics.load(data, at + codes.RESULT_NUMBER),
                intrinsics.load(data, at + codes.RESULT_FILLED),
            )
            writer.add_result(head, identity, price, quantity, number, filled)
    writer.end()
    return writer.take()


def _copy_command(section: SectionReader, index: int, accounts: dict[int, int], writer: SectionWriter) -> None:
    head, identity, price, quantity = intrinsics.load_four(section.data, section.offset(index))
    op = section.kind(index)
    if op <= codes.MODIFY:
        has_text = _has_text_id(head)
        account = accounts[intrinsics.pair_of(head, codes.COMMAND_ACCOUNT)]
        head = head & _LESS_ACCOUNT | intrinsics.at_byte(account, codes.COMMAND_ACCOUNT)
    elif op == codes.LINKS_COMMAND:
        has_text = intrinsics.byte_of(head, codes.LINKS_STOP_ID_KIND) == codes.TEXT_ID
    else:
        has_text = op != codes.TERMS_COMMAND
    writer.add_command(head, writer.add_text(section.text(identity)) if has_text else identity, price, quantity)


def _has_text_id(head: int) -> bool:
    """Of an order's command or result."""
    return intrinsics.byte_of(head, codes.COMMAND_FLAGS) & codes.ID_KIND == codes.TEXT_ID
