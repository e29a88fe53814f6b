"""Repeating groups: their counts, their entries, and the Parties that reports repeat."""

from . import tags, wire
from .wire import FixMessage, Malformed

# The groups that the messages on docs/fix.md can have: each one's count, and the tag that starts an entry.
_FIRST_TAGS = {
    tags.NO_ORDERS: tags.CL_ORD_ID,
    tags.NO_RELATED_SYM: tags.SYMBOL,
    tags.NO_MD_ENTRY_TYPES: tags.MD_ENTRY_TYPE,
    tags.NO_PARTY_IDS: tags.PARTY_ID,
    tags.NO_PARTY_SUB_IDS: tags.PARTY_SUB_ID,
    "78": "79",  # Allocations
    "232": "233",  # Stipulations
    "384": "372",  # A Logon's message types
    "386": "336",  # Trading sessions
    "454": "455",  # Other ids of the security
    "539": "524",  # Nested parties
    "555": "600",  # Legs
    "627": "628",  # Hops
    "711": "311",  # Underlyings
    "804": "545",  # The nested parties' sub-ids
    "864": "865",  # Events
    "870": "871",  # The instrument's attributes
}
_PARTY_VALUES = {
    tags.PARTY_ID_SOURCE: frozenset("123456789ABCDEFGHI"),
    tags.PARTY_ROLE: frozenset(map(str, range(1, 39))) - {"23"},
    tags.PARTY_SUB_ID_TYPE: frozenset(map(str, range(1, 27))),
}
_PARTY_ORDER = tags.PARTY_ID, tags.PARTY_ID_SOURCE, tags.PARTY_ROLE, tags.NO_PARTY_SUB_IDS
_SUB_ID_TAGS = tags.PARTY_SUB_ID, tags.PARTY_SUB_ID_TYPE

Pairs = list[tuple[str, str]]


def check_counts(message: FixMessage) -> None:
    pairs = message.pairs
    for count_tag, first_tag in _FIRST_TAGS.items():
        if count_tag in message.fields:
            # A group inside another has a count in each of that one's entries.
            stated = sum(wire.read_count(tag, value) for tag, value in pairs if tag == count_tag)
            _check_count(count_tag, stated, sum(tag == first_tag for tag, _ in pairs))


def entries_of(pairs: Pairs, count_tag: str) -> list[Pairs]:
    """`pairs` are the fields that follow the count, up to the end of the group."""
    entries: list[Pairs] = []
    for tag, value in pairs:
        if tag == _FIRST_TAGS[count_tag]:
            entries.append([])
        elif not entries:
            raise Malformed(wire.GROUP_OUT_OF_ORDER, tag, f"an entry must start with tag {_FIRST_TAGS[count_tag]}")
        entries[-1].append((tag, value))
    return entries


def parties_of(message: FixMessage) -> str:
    """Ready for the wire, in the standard's order."""
    if tags.NO_PARTY_IDS not in message.fields:
        return ""
    pairs = message.pairs
    start = end = pairs.index((tags.NO_PARTY_IDS, message.fields[tags.NO_PARTY_IDS])) + 1
    while end < len(pairs) and pairs[end][0] in tags.IN_A_PARTY:
        tag, value = pairs[end]
        if tag in _PARTY_VALUES:
            wire.check_choice(tag, value, _PARTY_VALUES[tag])
        end += 1
    parties = entries_of(pairs[start:end], tags.NO_PARTY_IDS)
    _check_count(tags.NO_PARTY_IDS, message.count(tags.NO_PARTY_IDS), len(parties))
    return wire.join({tags.NO_PARTY_IDS: len(parties) or None}) + "".join(map(_party, parties))


def _party(pairs: Pairs) -> str:
    fields = _once_each([pair for pair in pairs if pair[0] not in _SUB_ID_TAGS])
    sub_ids = entries_of([pair for pair in pairs if pair[0] in _SUB_ID_TAGS], tags.NO_PARTY_SUB_IDS)
    stated = wire.read_count(tags.NO_PARTY_SUB_IDS, fields.get(tags.NO_PARTY_SUB_IDS, "0"))
    _check_count(tags.NO_PARTY_SUB_IDS, stated, len(sub_ids))
    party = wire.join({tag: fields.get(tag) for tag in _PARTY_ORDER} | {tags.NO_PARTY_SUB_IDS: stated or None})
    return party + "".join(wire.join(_once_each(sub_id)) for sub_id in sub_ids)


def _once_each(pairs: Pairs) -> dict[str, str]:
    fields: dict[str, str] = {}
    for tag, value in pairs:
        if tag in fields:
            raise Malformed(wire.GROUP_OUT_OF_ORDER, tag, f"tag {tag} appears more than once in an entry")
        fields[tag] = value
    return fields


def _check_count(count_tag: str, stated: int, found: int) -> None:
    if stated != found:
        raise Malformed(
            wire.WRONG_GROUP_COUNT, count_tag, f"tag {count_tag} says {stated} entries, and there are {found}"
        )
