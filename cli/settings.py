"""The settings of `shardbook serve`: a TOML file, with flags on top."""

import codecs
import os
import tomllib
from difflib import get_close_matches
from pathlib import Path
from typing import Annotated, Any, Literal

import msgspec
from msgspec import Meta

from ..cluster.settings import FILES, ClusterSettings
from ..gateway.http.settings import WebSettings
from ..protocol.limits import MAX_SHARDS
from ..scheduler.settings import RebalanceSettings, StoreSettings
from .errors import Failure

DEFAULT_ORDERS = "tcp://127.0.0.1:5555"
DEFAULT_FEED = "tcp://127.0.0.1:5556"
DEFAULT_HTTP = "127.0.0.1:8080"
DEFAULT_DATA = "shardbook-data"
_MAX_FILE_BYTES = 1 << 20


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
    hang_seconds: Annotated[float, Meta(ge=2)] = 5.0
    log_format: Literal["text", "json"] = "text"
    measure: bool = True
    web: WebSettings = msgspec.field(default_factory=WebSettings)
    store: StoreSettings = msgspec.field(default_factory=StoreSettings)
    rebalance: RebalanceSettings = msgspec.field(default_factory=RebalanceSettings)
    cluster: ClusterSettings = msgspec.field(default_factory=ClusterSettings)

    def __post_init__(self) -> None:
        if self.rebalance.automatic and not self.measure:
            raise ValueError("rebalance.automatic needs the measured load, and measure is false")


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
    try:
        _check_names(values, Settings, "")
        _convert(values)
    except Failure as failure:
        raise Failure(f"{file}: {failure}") from None
    for name, value in flags.items():
        if value is not None:
            table, _, key = name.rpartition(".")
            (values.setdefault(table, {}) if table else values)[key] = value
    return _convert(values)


def _convert(values: dict[str, Any]) -> Settings:
    try:
        return msgspec.convert(values, Settings)
    except msgspec.ValidationError as error:
        cause, _, where = str(error).partition(" - at `$.")
        raise Failure(f"setting {where.rstrip('`')}: {cause}" if where else cause) from None


def _read(file: Path) -> dict[str, Any]:
    with file.open("rb") as stream:
        data = stream.read(_MAX_FILE_BYTES + 1)
    if len(data) > _MAX_FILE_BYTES:
        raise Failure(f"{file} is larger than {_MAX_FILE_BYTES} bytes")
    try:
        text = data.decode("utf-16" if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8-sig")
    except UnicodeDecodeError:
        text = data.decode("cp1252", errors="replace")
    try:
        values = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise Failure(f"{file} is not valid TOML: {error}") from None
    # Paths in a file are relative to it, so that it means the same wherever the engine is started.
    folder = file.resolve().parent
    if isinstance(values.get("data"), str):
        values["data"] = str(folder / Path(values["data"]).expanduser())
    for name in ("tls_cert", "tls_key"):
        if isinstance(web := values.get("web"), dict) and isinstance(web.get(name), str):
            web[name] = str(folder / Path(web[name]).expanduser())
    for name in FILES:
        if isinstance(cluster := values.get("cluster"), dict) and isinstance(cluster.get(name), str):
            cluster[name] = str(folder / Path(cluster[name]).expanduser())
    if isinstance(values.get("validators"), list):
        values["validators"] = [
            str(folder / v) if isinstance(v, str) and ".py:" in v else v for v in values["validators"]
        ]
    return values


def _tables(kind: type[msgspec.Struct]) -> dict[str, type[msgspec.Struct]]:
    fields = msgspec.structs.fields(kind)
    return {f.name: f.type for f in fields if isinstance(f.type, type) and issubclass(f.type, msgspec.Struct)}


def _check_names(values: dict[str, Any], kind: type[msgspec.Struct], prefix: str) -> None:
    for name, value in values.items():
        if name not in kind.__struct_fields__:
            known = {
                key: f"{table}.{key}" for table, each in _tables(Settings).items() for key in each.__struct_fields__
            }
            known |= {key: key for key in Settings.__struct_fields__}
            near = get_close_matches(name.lower(), known, n=1, cutoff=0.5)
            hint = f"; did you mean {known[near[0]]}?" if near else ""
            raise Failure(f"unknown setting {prefix + name!r}{hint}")
        if name in _tables(kind) and isinstance(value, dict):
            _check_names(value, _tables(kind)[name], f"{name}.")
