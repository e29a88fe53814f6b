"""What the engine's processes say to each other. None of it is public or stored."""

import msgspec


class Message(msgspec.Struct, array_like=True, tag=True, gc=False):
    pass


class Interest(Message):
    """The feed subscriptions, as topic prefixes, and the accounts that are being watched."""

    topics: list[bytes]
    accounts: list[bytes]


class Job(Message):
    """One section for the shard that owns its symbol."""

    number: int
    symbol: str
    data: bytes
    timestamp: int
    account: bytes
    as_json: bool = False
    # A replay that nobody is waiting for: no results, no feeds.
    is_quiet: bool = False
    # Marks the orders of a session that asked for cancel-on-disconnect. Empty otherwise.
    owner: bytes = b""


class Publication(msgspec.Struct, array_like=True, gc=False):
    """What a book has to tell, up to its event `seq`."""

    symbol: str
    seq: int
    # A JSON array for each channel.
    feeds: dict[str, bytes]
    # For each watched account, JSON reports joined by commas.
    reports: dict[bytes, bytes]
    # The reports are old ones, for the one watcher whose job this was.
    is_catch_up: bool = False


class Done(Message):
    number: int
    results: bytes
    digest: int
    publications: list[Publication]
    # The book's group, if this job created the book.
    created_in: str | None = None
