"""The numbers in docs/limits.md are the code's."""

import importlib
import re
from datetime import UTC, datetime
from pathlib import Path

import pytest

from shardbook.gateway.gateway import STALL_WINDOWS, WINDOW_BYTES, WINDOW_FRAMES
from shardbook.gateway.http import limits as web
from shardbook.protocol import limits
from shardbook.scheduler.admission.frame_limits import MAX_JOBS_UNDER_WAY

UNITS = {"KiB": 1 << 10, "MiB": 1 << 20, "GiB": 1 << 30, "hours": 3600 * 10**6}
# The start of each row, and where its numbers are. One with no name of its own is checked by going past it.
ROWS = {
    "Nesting": [5],
    "A symbol": [32],
    "An account": ["MAX_TEXT_CHARS"],
    "A decimal's text": ["MAX_DECIMAL_CHARS"],
    "A decimal's digits": ["MAX_DECIMAL_PLACES"],
    "A price": [18],
    "A tick": [18, "protocol.codes.MAX_SCALE"],
    "A time": [datetime.fromtimestamp(limits.MAX_TIMESTAMP // 10**6, UTC).year],
    "Legs": ["MAX_LEGS"],
    "Slices of": ["MAX_SLICES"],
    "`history`": ["MAX_HISTORY"],
    "The `limit` of `stats`": ["MAX_STATS_SYMBOLS"],
    "The `limit` of a": ["MAX_PAGE_ROWS"],
    "History queries": ["scheduler.history.MAX_WAITING_QUERIES", "scheduler.history.MAX_WAITING_FOR_AN_ACCOUNT"],
    "Time for the history": ["scheduler.history.QUERY_TIMEOUT_SECONDS"],
    "Symbols of": ["MAX_SYMBOLS"],
    "Symbols with": ["MAX_KNOWN_SYMBOLS"],
    "Books that one": ["MAX_TRADER_SYMBOLS"],
    "Reduce-only": ["MAX_REDUCE_ONLY_ORDERS"],
    "Holidays": ["MAX_HOLIDAYS"],
    "Assets": ["MAX_ASSETS"],
    "Balances": ["MAX_BALANCES"],
    "Transfers": ["MAX_TRANSFERS", "TRANSFER_DAYS"],
    "Suspended": ["MAX_SUSPENDED"],
    "Live orders in": ["MAX_LIVE_ORDERS"],
    "Live orders of one": ["MAX_LIVE_ORDERS"],
    "Accounts": ["MAX_ACCOUNTS"],
    "Slices that": ["MAX_RESERVE_SLICES"],
    "Sets of": ["shard.book.book.MAX_UNITS_VERSIONS"],
    "Entries that": ["MAX_OUTAGES"],
    "A frame |": ["MAX_FRAME_BYTES"],
    "Commands in": ["MAX_COMMANDS"],
    "Results of": ["MAX_QUERY_BYTES"],
    "A frame's commands": ["MAX_WIDE_COMMANDS", "MAX_SYMBOLS"],
    "Trades": ["MAX_SECTION_TRADES"],
    "Sessions": ["scheduler.admission.sessions.MAX_SESSIONS"],
    "Frames whose": ["scheduler.admission.sessions.KEPT_FRAMES"],
    "Results kept": ["scheduler.admission.sessions.MAX_REPLY_BYTES"],
    "A session's idle": ["scheduler.admission.sessions.IDLE_MICROSECONDS"],
    "[Idempotency": ["scheduler.admission.sessions.MAX_RECEIPTS", "scheduler.admission.sessions.MAX_RECEIPT_BYTES"],
    "Connections at the orders": ["MAX_CONNECTIONS"],
    "Replies that": ["gateway.connection.MAX_UNREAD_FRAMES", "gateway.connection.MAX_UNREAD_BYTES"],
    "Replies left": ["gateway.gateway.MAX_UNREAD_BYTES_IN_ALL"],
    "Frames that wait": [STALL_WINDOWS * WINDOW_FRAMES, STALL_WINDOWS * WINDOW_BYTES, MAX_JOBS_UNDER_WAY],
    "Watches": ["gateway.subscriptions.MAX_WATCHES"],
    "A subscription's": ["MAX_TOPIC_BYTES"],
    "Different topics": ["gateway.subscriptions.MAX_TOPICS"],
    "A body": [web.MAX_BODY_BYTES],
    "A request's line": [web.MAX_HEAD_BYTES],
    "Requests sent": ["gateway.http.http_protocol._PIECE_BYTES"],
    "Time for a request": [web.REQUEST_SECONDS],
    "Time for the engine": [web.ENGINE_SECONDS],
    "Jobs under way": ["scheduler.admission.stalls.MAX_JOBS_IN_A_STALL", "scheduler.admission.stalls.STALL_MS"],
    "Repeats": ["scheduler.admission.stalls.MAX_WAITING_REPEATS"],
    "Frames of a key": ["gateway.adapters.multiplexer.MAX_UNSENT_FRAMES"],
    "`Idempotency-Key`": [web.MAX_IDEMPOTENCY_KEY_CHARS],
    "Connections at a web": [web.MAX_CONNECTIONS],
    "Keys in use": [web.MAX_KEYS_IN_USE, "gateway.http.callers._IDLE_SWEEPS"],
    "An idle": ["gateway.http.server._KEEP_ALIVE_SECONDS"],
    "Time between": [web.PING_SECONDS],
    "Pongs": [web.MAX_UNREAD_PONGS],
    "WebSockets": [web.MAX_WEBSOCKETS],
    "Those with no token": [web.MAX_ANONYMOUS_WEBSOCKETS],
    "Queries a second with": ["gateway.auth.curve.ANONYMOUS_RATE_LIMIT"],
    "Orders in a batch": [web.MAX_BATCH_ORDERS],
    "Subscriptions": [web.MAX_SUBSCRIPTIONS],
    "Commands under way": [web.MAX_COMMANDS_UNDER_WAY],
    "Feed messages": [web.MAX_UNSENT_BYTES],
    "Results and reports": [web.MAX_UNSENT_BYTES, web.STALL_SECONDS],
    "BodyLength": ["gateway.fix.wire.MAX_BODY_BYTES"],
    "HeartBtInt": ["gateway.fix.connection.MAX_HEARTBEAT_SECONDS"],
    "SendingTime": ["gateway.fix.connection.MAX_CLOCK_GAP_SECONDS"],
    "Time to log on": ["gateway.fix.acceptor.LOGON_SECONDS"],
    "Connections that": ["gateway.fix.acceptor.MAX_STRANGERS"] * 2,
    "CompIDs": ["gateway.fix.acceptor.MAX_SESSIONS", "gateway.fix.acceptor.MAX_SESSIONS_PER_ACCOUNT"],
    "Live orders of a FIX": ["gateway.fix.orders.MAX_LIVE_ORDERS", "gateway.fix.translation.MAX_ACCOUNTS"],
    "Symbols that": ["gateway.fix.market_requests.MAX_SUBSCRIPTIONS", "gateway.fix.market_requests.MAX_PER_SYMBOL"],
    "A connection's subscriptions": ["gateway.fix.market_requests.MAX_SUBSCRIPTIONS"],
    "An order's Parties": ["gateway.fix.client_ids.MAX_IDS_BYTES"],
    "Segments of a FIX": ["cluster.fix_log.MAX_SEGMENTS"],
    "Messages kept": ["gateway.fix.connection.MAX_EARLY"],
    "Ended orders": ["gateway.fix.orders.MAX_ENDED_ORDERS", "gateway.fix.orders.MAX_SPENT"],
    "ClOrdIDs": ["gateway.fix.orders.MAX_CHAIN"],
    "Reports held": ["gateway.fix.session.MAX_HELD"],
    "A FIX session's files": ["gateway.fix.store.KEPT_BYTES"],
    "Output": ["gateway.fix.sender.PAUSE_BYTES", "gateway.fix.sender.MAX_UNREAD_BYTES"],
    "A line": ["replay.source.MAX_LINE_CHARS"],
    "Bad rows that": ["replay.output.MAX_SHOWN_BAD_ROWS"],
    "Levels a side in": ["embedded.tables.depth_rows.MAX_DEPTH_LEVELS"],
    "Intervals with nothing": ["embedded.tables.depth_rows.MAX_IDLE_INTERVALS"],
    "Orders whose own ids": ["replay.forwarding.MAX_KNOWN_ORDERS"],
    "Points in a replay's": ["replay.chart.MAX_CHART_ROWS"],
    "A settings file": ["runtime.toml_files._MAX_FILE_BYTES"],
    "Reports that": ["client.reports.MAX_UNREAD_REPORTS"],
    "Keys, revoked": ["gateway.auth.key_store.MAX_KEYS"],
    "A cluster's keys": ["cluster.keys.MAX_KEY_BYTES"],
    "Nodes that": ["cluster.election.MAX_NODES_OUT"],
    "Shards": ["MAX_SHARDS"],
}


def in_code(place):
    if not isinstance(place, str):
        return place
    module, _, name = place.rpartition(".")
    return getattr(importlib.import_module(f"shardbook.{module or 'protocol.limits'}"), name)


def stated():
    text = (Path(__file__).parents[2] / "docs/limits.md").read_text()
    return [line[2:] for line in text.splitlines() if line.startswith("| ") and "**" not in line][1:]


def test_the_table_has_just_these_rows():
    assert len(stated()) == len(ROWS)


@pytest.mark.parametrize("start", ROWS)
def test_a_stated_limit_is_the_codes(start):
    (row,) = (each for each in stated() if each.startswith(start))
    numbers = re.findall(r"(\d[\d,]*) ?(\w*)", row.split(" | ")[1])
    assert [int(digits.replace(",", "")) * UNITS.get(unit, 1) for digits, unit in numbers] == [
        *map(in_code, ROWS[start])
    ]
