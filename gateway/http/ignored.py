"""Names the parts of a request that were accepted and had no effect, in a header of its response."""

from collections.abc import Sequence
from urllib.parse import parse_qsl, quote

from starlette.types import Scope

from .origins import header
from .replies import Headers

HEADER = "Ignored-Fields"
_MAX_NAMES = 20
_MAX_NAME_CHARS = 64


def unread_parts(scope: Scope, *, reads_query: bool = False, reads_body: bool = False) -> list[str]:
    """For a request that changes nothing, and so has no use for an Idempotency-Key."""
    query = "" if reads_query else scope["query_string"].decode("latin-1")
    names = [name for name, _ in parse_qsl(query, keep_blank_values=True) if name]
    if not reads_body and (header(scope, b"transfer-encoding") or (header(scope, b"content-length") or "").strip("0 ")):
        names.append("body")
    if header(scope, b"idempotency-key") is not None:
        names.append("Idempotency-Key")
    return names


def ignored_header(names: Sequence[str]) -> Headers:
    """A sender chooses the names in a query string, so they are cut short and escaped."""
    if not names:
        return []
    shown = [quote(name[:_MAX_NAME_CHARS], safe="") for name in list(dict.fromkeys(names))[:_MAX_NAMES]]
    return [(HEADER.lower().encode(), ", ".join(shown).encode())]
