"""An order's other ids and its Parties. The engine never sees them, and the order's reports repeat them."""

from . import tags, wire
from .groups import parties_of
from .wire import FixMessage

MAX_IDS_BYTES = 1 << 10
_IDS = tags.SECONDARY_CL_ORD_ID, tags.CL_ORD_LINK_ID, tags.LIST_ID, tags.COMPLIANCE_ID
_PARTIES = f"\x01{tags.NO_PARTY_IDS}="


def ids_of(message: FixMessage) -> str:
    """Ready for the wire, with the Parties last."""
    return wire.join({tag: message.fields.get(tag) for tag in _IDS}) + parties_of(message)


def updated_ids(had: str, given: str) -> str:
    """What a cancel or a replace does not give stays as it was."""
    (had_ids, had_parties), (ids, parties) = _split(had), _split(given)
    return wire.join(wire.split(had_ids) | wire.split(ids)) + (parties or had_parties)


def _split(ids: str) -> tuple[str, str]:
    at = f"\x01{ids}".find(_PARTIES)
    return (ids, "") if at < 0 else (ids[:at], ids[at:])
