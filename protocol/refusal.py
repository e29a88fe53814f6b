"""How a command is turned down."""

import msgspec


class Refusal(Exception):
    """A command was refused, and changed nothing. `code` is for programs, `message` for people."""

    def __init__(self, code: str, message: str) -> None:
        super().__init__(code, message)
        self.code = code
        self.message = message

    def __str__(self) -> str:
        return f"{self.code}: {self.message}"

    def _as_json(self, **more: object) -> bytes:
        message = self.message.encode(errors="backslashreplace").decode()
        return msgspec.json.encode({"ok": False, "code": self.code, "message": message, **more})


UNREAD_REPLIES = Refusal("overloaded", "this connection has too many unread replies; read them, then send this again")


def invalid(message: str) -> Refusal:
    return Refusal("invalid", message)


def excerpt(value: object) -> str:
    """A sender's value, short and escaped enough to quote in a message."""
    if isinstance(value, dict | list):
        return "an object" if isinstance(value, dict) else "a list"
    if isinstance(value, int) and value.bit_length() > 256:
        return "a huge number"
    text = repr(value[:80]) if isinstance(value, str) else str(value)
    return text if len(text) <= 70 else text[:67] + "..."
