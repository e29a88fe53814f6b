"""The settings of `shardbook serve`: a TOML file, with flags on top."""

import os
import re
from pathlib import Path
from typing import Annotated, Any, Literal, cast

import msgspec
from msgspec import Meta
from msgspec.inspect import StructType, type_info

from ..cluster.settings import FILES, ClusterSettings
from ..gateway.fix.settings import FixSettings
from ..gateway.http.settings import WebSettings
from ..history.settings import HistorySettings
from ..protocol.limits import MAX_SHARDS
from ..registry.instrument import Instruments
from ..runtime.errors import Failure
from ..runtime.toml_files import fitted, read_toml
from ..scheduler.settings import RebalanceSettings, StoreSettings
from .instruments import read_instruments

DEFAULT_ORDERS = "tcp://127.0.0.1:5555"
DEFAULT_FEED = "tcp://127.0.0.1:5556"
DEFAULT_HTTP = "127.0.0.1:8080"
DEFAULT_DATA = "shardbook-data"
# The settings that open a public endpoint, in the order of the `ready` line.
ZEROMQ_ENDPOINTS = ("orders", "feed")
ENDPOINTS = (*ZEROMQ_ENDPOINTS, "http", "ws", "fix")
# In seconds, for TOML's `inf`. The processes get their settings as JSON, where msgspec would write that as null.
_NEVER = 1e12


class Settings(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """docs/serving.md explains each."""

    data: str = DEFAULT_DATA
    orders: str = DEFAULT_ORDERS
    feed: str = DEFAULT_FEED
    http: str = DEFAULT_HTTP
    ws: str = "off"
    fix: str = "off"
    shards: Annotated[int, Meta(ge=1, le=MAX_SHARDS)] | None = None
    injectors: Annotated[int, Meta(ge=1, le=256)] | None = None
    # Each is `module:function` or `file.py:function`.
    validators: tuple[str, ...] = ()
    allow_keyless: bool = False
    listed_only: bool = False
    hang_seconds: Annotated[float, Meta(ge=2)] = 5.0
    log_format: Literal["text", "json"] = "text"
    measure: bool = True
    web: WebSettings = msgspec.field(default_factory=WebSettings)
    fix_sessions: FixSettings = msgspec.field(default_factory=FixSettings)
    store: StoreSettings = msgspec.field(default_factory=StoreSettings)
    rebalance: RebalanceSettings = msgspec.field(default_factory=RebalanceSettings)
    cluster: ClusterSettings = msgspec.field(default_factory=ClusterSettings)
    history: HistorySettings = msgspec.field(default_factory=HistorySettings)
    instruments: Instruments = msgspec.field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.rebalance.automatic and not self.measure:
            raise ValueError("rebalance.automatic needs the measured load, and measure is false")
        if self.history.enabled and self.store.journal == "off":
            raise ValueError("history.enabled needs the journal, and store.journal is off")


_SHAPE = cast(StructType, type_info(Settings))


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def default_injectors() -> int:
    return max(1, _cores() // 4)


def default_shards() -> int:
    """The cores that the gateway, the scheduler and the injectors leave."""
    return min(max(1, _cores() - 2 - default_injectors()), MAX_SHARDS)


def load(file: Path | None, flags: dict[str, object]) -> Settings:
    """`flags` maps names such as `store.journal` to values. None leaves a setting as it is."""
    values = {} if file is None else _read(file)
    for name, value in flags.items():
        if value is not None:
            table, _, key = name.rpartition(".")
            (values.setdefault(table, {}) if table else values)[key] = value
    settings = _convert(fitted(values, _SHAPE))
    store = msgspec.structs.replace(settings.store, snapshot_seconds=min(settings.store.snapshot_seconds, _NEVER))
    settings = msgspec.structs.replace(settings, store=store, hang_seconds=min(settings.hang_seconds, _NEVER))
    for endpoint in ZEROMQ_ENDPOINTS:
        _check_port(endpoint, getattr(settings, endpoint))
    _check_port("cluster.listen", settings.cluster.listen)
    return msgspec.structs.replace(
        settings, **{endpoint: _address(endpoint, getattr(settings, endpoint)) for endpoint in ENDPOINTS}
    )


def _convert(values: dict[str, Any]) -> Settings:
    try:
        return msgspec.convert(values, Settings, strict=False)
    except msgspec.ValidationError as error:
        cause, _, where = str(error).partition(" - at `$.")
        raise Failure(f"setting {where.rstrip('`')}: {cause}" if where else cause) from None


def _check_port(name: str, address: str) -> None:
    """ZeroMQ would wrap one that is too high round, and listen at another."""
    port = re.fullmatch(r"(?:tcp://)?[^/]*:([0-9]{1,20})", address.strip())
    if port and int(port[1]) > 65535:
        raise Failure(f"setting {name}: {address!r} has a port above 65535")


def _address(endpoint: str, text: str) -> str:
    if (text := text.strip()).lower() == "off":
        return "off"
    return f"tcp://{text}" if endpoint in ZEROMQ_ENDPOINTS and ":" in text and "://" not in text else text


def _read(file: Path) -> dict[str, Any]:
    values = read_toml(file)
    try:
        values = fitted(values, _SHAPE)
        values["instruments"] = read_instruments(values.get("instruments", {}))
        _convert(values)
    except Failure as failure:
        raise Failure(f"{file}: {failure}") from None
    # Paths in a file are relative to it, so that it means the same wherever the engine is started.
    folder = file.resolve().parent
    for table, names in (("", ("data",)), ("web", ("tls_cert", "tls_key")), ("cluster", FILES)):
        paths = values.get(table, {}) if table else values
        paths |= {name: str(folder / os.path.expanduser(paths[name])) for name in names if name in paths}
    values["validators"] = [str(folder / each) if ".py:" in each else each for each in values.get("validators", ())]
    return values
