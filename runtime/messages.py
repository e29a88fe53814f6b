"""What the engine's processes say to each other. None of it is public or stored."""

from functools import cache

import msgspec

from ..protocol.commands.parsed_frame import ParsedFrame
from ..protocol.envelope import Envelope
from ..protocol.listing import Listing
from ..protocol.roles import Grant
from ..protocol.rules import CURRENT_RULES
from .measures import MarketSample, Timing

GATEWAY = "gateway"
SCHEDULER = "scheduler"
SUPERVISOR = "supervisor"
# On a cluster's other nodes, a hyphen and the node's name follow.
HISTORY = "history"
# The endpoints that run in processes of their own. Each is named as the setting that opens it.
ADAPTERS = ("http", "fix")


@cache
def shard_name(shard: int) -> str:
    return f"shard-{shard}"


def injector_name(injector: int) -> str:
    return f"injector-{injector}"


class Message(msgspec.Struct, array_like=True, tag=True, gc=False):
    pass


class Interest(Message):
    """The feed subscriptions, as topic prefixes, and the accounts that are being watched."""

    topics: list[bytes]
    accounts: list[bytes]
    # How many `Watching` messages the gateway had taken in by then.
    watches_seen: int = 0


class Now(Message):
    """The engine's time, which only the scheduler keeps. It is posted at each tick."""

    timestamp: int
    # For a process on the same host, this does not age on the way: the time less the host's uptime.
    offset: int


class Job(Message):
    """One frame's sections for the books of one shard. A shard answers its jobs in order."""

    data: bytes
    timestamp: int
    account: bytes
    as_json: bool = False
    # A replay that nobody is waiting for: no results, no feeds.
    is_quiet: bool = False
    # Marks the orders of a session that asked for cancel-on-disconnect. Empty otherwise.
    owner: bytes = b""
    rules: int = CURRENT_RULES
    # The position of its journal entry, and the index of its part.
    source: tuple[int, int] = (0, 0)
    # It holds only queries, and must leave its books as they are, clocks and all.
    is_query: bool = False
    # If given, its one section is for every book of the shard that has an answer, but for these.
    all_but: list[str] | None = None
    # Only `configure` may list a symbol.
    is_listed_only: bool = False
    # Its packed results are in layout 2.
    has_totals: bool = False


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
    results: bytes
    # For each section, its book's digest afterwards, as a word.
    digests: bytes
    publications: list[Publication]
    # The group of each book that the job created.
    created: dict[str, str] | None = None
    # The books that answered a job for every book.
    symbols: list[str] | None = None
    # Of the books that it listed, configured or delisted.
    listings: dict[str, Listing] | None = None
    # What its funded books held, released and settled. See funds/money.py.
    movements: bytes = b""


# Gateway to injector to scheduler. These are not sent on links: the gateway repeats what `Progress` shows missing.


class Request(msgspec.Struct, array_like=True, gc=False):
    # Names the frame for as long as the gateway lives.
    frame_id: int
    frame: bytes
    grant: Grant | None = None
    can_watch: bool = True
    # It came through a multiplexer, which sends on however many of its frames wait for a stalled book.
    is_tagged: bool = False
    # Its sender has too many unread replies. The injector gives the refusal the frame's shape.
    is_overloaded: bool = False
    # Zero unless the frame is to be timed, and then how many frames it stands for.
    weight: int = 0
    # The frames that a connection sends without once waiting for all its replies share this number.
    stream: int = 0
    # An earlier scheduler may have journaled it, so the next must be able to drop it by itself.
    is_repeat: bool = False


class Round(Message):
    """The frames that were waiting together, from any connections."""

    # Those of the gateway and the scheduler. `sequence` counts the rounds dealt between those two.
    incarnations: tuple[int, int]
    sequence: int
    requests: list[Request]


class Refused(msgspec.Struct, array_like=True, gc=False):
    code: str
    message: str
    envelope: Envelope | None


class Parsed(msgspec.Struct, array_like=True, gc=False):
    frame_id: int
    batch: ParsedFrame | None
    grant: Grant | None = None
    is_tagged: bool = False
    refused: Refused | None = None
    stream: int = 0


class ParsedRound(Message):
    incarnations: tuple[int, int]
    sequence: int
    frames: list[Parsed]
    timings: list[Timing]


# Between gateway and scheduler.


class Hello(Message):
    """Opens a link. A new scheduler may find some of these frames in the journal."""

    unanswered: list[int]


class Progress(Message):
    """The scheduler is taking rounds. It waits for `sequence`, and holds the `early` ones after it."""

    sequence: int
    early: list[int]
    # Frames wait for a shard that has stopped answering, or for funds, and must not keep all others out.
    is_stalled: bool = False


class Backlog(Message):
    """Whether so many frames wait in a stall that those for the stalled books must be refused."""

    is_full: bool


class Answer(Message):
    frame_id: int
    reply: bytes
    # What may be sent instead, if the connection has far too much unread.
    lean: bytes | None = None
    is_in_session: bool = False
    # See `ParsedFrame.frames`.
    frames: int = 1


class Publish(Message):
    frame_id: int
    publications: list[Publication]


class BalanceChanges(Message):
    """For each watched account, the balances that have changed, as JSON joined by commas."""

    balances: dict[bytes, bytes]


class Confirm(Message):
    """Subscribers' markers. They follow the `Interest` that they ask about, and the scheduler sends them back."""

    markers: list[str]


class Watching(Message):
    """From here on, the frame's connection gets the account's reports. Those of `resumed` follow a catch-up."""

    frame_id: int
    account: bytes
    resumed: list[str]


# Between scheduler and shard.


class Load(Message):
    """Drop every book, and read these from a snapshot's files, which must have them all."""

    files: list[str]
    symbols: list[str]


class Unloadable(Message):
    cause: str


class Crashed(Message):
    """A job cannot be run, and may have left its books half changed. The shard waits for a `Load`."""

    symbol: str
    source: tuple[int, int]
    cause: str


class Save(Message):
    file: str


class Saved(Message):
    file: str
    groups: dict[str, str]
    error: str | None = None
    # Of the books that are funded or delisted.
    listings: dict[str, Listing] = {}


class Give(Message):
    symbols: list[str]


class Chunk(Message):
    """Part of a book on its way from one shard, through the scheduler, to another."""

    symbol: str
    data: bytes
    # Set by the scheduler.
    group_move: int = 0


class Given(Message):
    """Follows the last chunk that a `Give` asked for."""


class Unpacked(Message):
    """Answers a chunk."""

    group_move: int


class Due(Message):
    """These books have something to do by now."""

    symbols: list[str]


# Between scheduler and history store.


class Settled(Message):
    """The entries up to here are safe, and the shards have finished them."""

    position: int
    # No entry follows them at the engine's time, `timestamp`.
    is_last: bool
    timestamp: int
    # It changes whenever the record of outages has.
    outages: tuple[int, int]


class HistoryQuery(Message):
    number: int
    command: bytes
    # The sender's.
    account: bytes
    # The last entry that it should see.
    position: int
    timestamp: int


class HistoryAnswer(Message):
    number: int
    result: bytes


class HistoryStatus(Message):
    position: int = 0
    # It needs the journal after this position.
    checkpoint: int = 0
    complete_since: int = 0
    complete_until: int = 0
    size: int = 0
    error: str | None = None


# For `status` and `stats`.


class Measure(Message):
    """From the scheduler: start measuring."""


class Survey(Message):
    """Asks a shard for its `Usage`."""


class Usage(Message):
    """What a shard has measured since it last said."""

    # By symbol: commands, the seconds that they took, and the live orders now.
    loads: dict[str, tuple[int, float, int]]
    markets: dict[str, MarketSample]
    timings: list[Timing] = []
    # The share of one core that the shard used.
    busy: float = 0.0
    # Some markets are left for the next survey.
    has_more: bool = False


class Timed(Message):
    timings: list[Timing]


# With the supervisor. Each is repeated for as long as it holds, so a lost one does no harm.


class Handover(msgspec.Struct, frozen=True):
    """What the supervisor passes from one scheduler to the next, since the disk cannot show it."""

    # The journal has at least this many entries.
    position: int = 0
    # The engine's time less the host's uptime, in microseconds.
    clock_offset: int | None = None
    # The position of the latest entry, safe or not, and the engine's time, as this was written.
    latest: tuple[int, int] = (0, 0)


class Beat(Message):
    pid: int
    is_ready: bool
    # From a process with public endpoints: where each listens.
    endpoints: dict[str, str] = {}
    # From the scheduler: the shards that should be running.
    shards: list[int] | None = None
    # From the scheduler too: how far it has got, and how many crashes it has traced to their jobs.
    handover: Handover | None = None
    traced_crashes: int = 0
    # From the gateway: the oldest frame that it has had no answer to.
    waiting_for: int | None = None


class DiskSpace(msgspec.Struct, array_like=True, gc=False):
    free_bytes: int
    size_bytes: int


class NodeView(msgspec.Struct, array_like=True, gc=False):
    name: str
    address: str
    disk: DiskSpace | None
    # How far its system clock is ahead of the leader's.
    clock_gap_us: int | None


class NatsUsage(msgspec.Struct, array_like=True, gc=False):
    monitor: str
    is_up: bool = False
    stored_bytes: int | None = None
    limit_bytes: int | None = None


class ClusterView(msgspec.Struct, array_like=True, gc=False):
    """A cluster as its leader's supervisor sees it."""

    term: int
    # The first is the leader.
    nodes: list[NodeView]
    # Each process's node.
    hosts: dict[str, str]
    # On the steady clock: until the first, no other node can have taken over. By the second, one most likely has.
    leased_until: float
    doubted_from: float
    trouble: str | None
    # The shards that should hold the books.
    shards: list[int]
    # The nodes that are out, and why.
    out: dict[str, str] = {}
    nats: list[NatsUsage] = []


class Roster(Message):
    # Each process's pid and how often it has been restarted.
    processes: dict[str, tuple[int, int]]
    # Those that have died or fallen silent, and are not yet back.
    down: list[str] = []
    cluster: ClusterView | None = None
    # That of the data folder.
    disk: DiskSpace | None = None


class Lease(Message):
    """To a cluster's gateway: past this time on the steady clock, its books may be out of date."""

    until: float


class Unfit(Message):
    """From a node's process, as it ends: the fault is its host's, and another host would do."""

    cause: str


class Probe(Message):
    """From a cluster's leader to every other node."""

    term_number: int
    term: bytes
    # The shards that should be running.
    shards: list[int]
    sent_at: float
    # For the next leader: how long the journal is known to be, and the engine's time.
    position: int
    timestamp: int | None


class Echo(Message):
    """Answers a probe."""

    run: str
    sent_at: float
    # The node's system clock.
    timestamp: int
    roster: Roster
    ready: list[str]


class Stop(Message):
    """Finish what is under way, then exit."""


AnyMessage = (
    Interest
    | Now
    | Job
    | Done
    | Round
    | ParsedRound
    | Hello
    | Progress
    | Backlog
    | Answer
    | Publish
    | BalanceChanges
    | Confirm
    | Watching
    | Load
    | Unloadable
    | Crashed
    | Save
    | Saved
    | Give
    | Chunk
    | Given
    | Unpacked
    | Due
    | Settled
    | HistoryQuery
    | HistoryAnswer
    | HistoryStatus
    | Measure
    | Survey
    | Usage
    | Timed
    | Beat
    | Roster
    | Lease
    | Unfit
    | Probe
    | Echo
    | Stop
)


class Packet(msgspec.Struct, array_like=True, gc=False):
    sender: str
    messages: list[AnyMessage]
    # Zero outside a link.
    incarnation: int = 0
    peer_incarnation: int = 0
    # The number of the first message here, and of the next one that the sender expects from the receiver.
    first: int = 0
    expected: int = 0
    is_missing: bool = False
