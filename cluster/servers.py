"""What the NATS servers tell on their monitoring ports, and nowhere else: their versions, syncing and storage."""

import logging
import urllib.request
from http.client import HTTPException

import msgspec

from ..runtime.log_events import event
from ..runtime.messages import NatsUsage
from .nats_connection import require_version
from .settings import ClusterSettings

_log = logging.getLogger(__name__)
_MONITOR_SECONDS = 3
_MAX_MONITOR_BYTES = 1 << 20
_NO_ANSWER = (OSError, ValueError, HTTPException, msgspec.DecodeError)


class _Config(msgspec.Struct):
    sync_always: bool = False
    max_storage: int = 0


class _Stats(msgspec.Struct):
    storage: int = 0


class _JetStream(msgspec.Struct):
    # A server whose disk has filled switches JetStream off, and then gives none.
    config: _Config | None = None
    stats: _Stats = msgspec.field(default_factory=_Stats)


class _Report(msgspec.Struct):
    version: str
    jetstream: _JetStream = msgspec.field(default_factory=_JetStream)


def _ask(monitor: str) -> _Report:
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with opener.open(f"{monitor.rstrip('/')}/varz", timeout=_MONITOR_SECONDS) as reply:
        return msgspec.json.decode(reply.read(_MAX_MONITOR_BYTES), type=_Report)


def check_servers(settings: ClusterSettings) -> None:
    """A connection shows the version of only one server, though any may come to lead a stream."""
    risk = "a power cut may lose acknowledged orders unless it has `sync_interval: always`"
    if not settings.monitors:
        _log.warning(
            "cluster.monitors is not set, so no NATS server was checked: %s", risk, extra=event("sync_unknown")
        )
    for monitor in settings.monitors:
        try:
            report = _ask(monitor)
        except _NO_ANSWER as error:
            _log.warning(
                "cannot check the NATS server at %s (%s): %s", monitor, error, risk, extra=event("sync_unknown")
            )
            continue
        require_version(monitor, report.version)
        if report.jetstream.config is None or not report.jetstream.config.sync_always:
            _log.warning("the NATS server at %s does not sync each write: %s", monitor, risk, extra=event("no_sync"))


def usage_of(monitor: str) -> NatsUsage:
    try:
        found = _ask(monitor).jetstream
    except _NO_ANSWER:
        return NatsUsage(monitor)
    if found.config is None:
        return NatsUsage(monitor)
    return NatsUsage(monitor, True, found.stats.storage, found.config.max_storage)
