"""Log records with fields."""


def event(name: str, **fields: object) -> dict[str, object]:
    """For a log call's `extra`. JSON logs carry these beside the message."""
    return {"fields": {"event": name, **fields}}
