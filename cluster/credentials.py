"""Reads a NATS .creds file. The library's own reader spins for ever if the JWT is missing, and fails on CRLF."""

import re

from nats.aio.client import RawCredentials

_MAX_FILE_BYTES = 1 << 20
_PARTS = {"NATS USER JWT": r"[\w=-]+\.[\w=-]+\.[\w=-]+", "USER NKEY SEED": r"SU[A-D][A-Z2-7]{55}"}


def read_credentials(path: str) -> RawCredentials:
    """Raises OSError, whose message never quotes the file."""
    try:
        with open(path, "rb") as file:
            text = file.read(_MAX_FILE_BYTES).decode("ascii", "replace")
    except OSError as error:
        raise OSError(f"cannot read the NATS credentials in {path}: {error.strerror}") from None
    plain = ""
    for name, form in _PARTS.items():
        found = re.search(rf"BEGIN {name}-*\s+({form})(?!\S)", text)
        if found is None:
            raise OSError(f"{path} is not a NATS .creds file: its {name} is missing or damaged")
        plain += f"-----BEGIN {name}-----\n{found[1]}\n"
    return RawCredentials(plain)
