"""A FIX client on a plain socket that shares no code with the endpoint, and checks everything that it reads."""

import itertools
import re
import socket
from collections import deque
from datetime import UTC, datetime, timedelta
from decimal import Decimal

from harness import PATIENCE_SECONDS, Engine

_names = itertools.count(1)
_HEAD = re.compile(rb"8=FIX\.4\.4\x019=(\d+)\x01")


def fix_engine(folder, *flags, **options):
    return Engine(folder, "--fix", "127.0.0.1:0", *flags, **options)


def unique(prefix):
    return f"{prefix}{next(_names)}"


def utc(seconds_ahead=0):
    return (datetime.now(UTC) + timedelta(seconds=seconds_ahead)).strftime("%Y%m%d-%H:%M:%S.%f")[:-3]


def framed(body, version="FIX.4.4", length_error=0, checksum_error=0):
    """`body` has | for the separator."""
    body = body.replace("|", "\x01").encode("latin-1")
    data = b"8=%b\x019=%d\x01%b" % (version.encode(), len(body) + length_error, body)
    return data + b"10=%03d\x01" % ((sum(data) + checksum_error) % 256)


class Received(dict):
    def __init__(self, pairs):
        super().__init__(pairs)
        self.pairs = pairs

    def has(self, fields):
        """Asserts fields given as `35=8|39=0`, and returns the message."""
        wanted = {int(tag): value for tag, value in (field.split("=", 1) for field in fields.split("|"))}
        assert {tag: self.get(tag) for tag in wanted} == wanted, self
        return self

    def entries(self, first_tag):
        entries = []
        for tag, value in self.pairs:
            if tag == first_tag:
                entries.append({})
            if entries and tag != 10:
                entries[-1][tag] = value
        assert len(entries) == int(self[268])
        return entries


def parsed(text):
    return Received([(int(tag), value) for tag, value in (field.split("=", 1) for field in text.split("\x01")[:-1])])


class Peer:
    def __init__(self, engine, comp_id=None):
        self.engine = engine
        self.comp_id = comp_id or unique("FIRM")
        self.symbol = unique("SYM")
        self.target = "SHARDBOOK"
        self.seq = 1
        self.socket = None

    def connect(self):
        self.close()
        host, port = self.engine.endpoints["fix"].rsplit(":", 1)
        self.socket = socket.create_connection((host, int(port)), timeout=PATIENCE_SECONDS)
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._data, self._messages = b"", deque()
        return self

    def close(self):
        if self.socket is not None:
            self.socket.close()

    def drop(self):
        """Leave without a Logout, and wait until the endpoint has noticed."""
        self.socket.shutdown(socket.SHUT_WR)
        return self.rest()

    def try_logon(self, more="", heartbeat=30):
        if "141=Y" in more:
            self.seq = 1
        self.connect().send("A", f"98=0|108={heartbeat}|{more}")
        return self.receive()

    def turned_away(self, more="", **header):
        """Asserts that a Logon gets no answer, and returns the cause that the engine has logged."""
        if "141=Y" in more:
            self.seq = 1
        self.connect().send("A", more if "108=" in more else f"98=0|108=30|{more}", **header)
        assert self.rest() == []
        return logged_causes(self.engine, self.comp_id)[-1]

    def logon_if_open(self, more=""):
        try:
            return self.try_logon(more)
        except OSError:
            return None

    def logon(self, more="", heartbeat=30):
        self.try_logon(more, heartbeat).has("35=A")
        return self

    def message(self, msg_type, fields="", seq=None, sent_at=None, **flaws):
        if seq is None:
            seq, self.seq = self.seq, self.seq + 1
        head = f"35={msg_type}|49={self.comp_id}|56={self.target}|34={seq}|52={sent_at or utc()}|"
        return framed(head + (fields.rstrip("|") + "|" if fields else ""), **flaws)

    def send(self, *message, **options):
        self.socket.sendall(self.message(*message, **options))

    def ask(self, *message, **options):
        self.send(*message, **options)
        return self.receive()

    def order(self, name, side, quantity, price, more=""):
        # Not a Day order, which would expire in a test that runs over midnight.
        more = more if "59=" in more else f"59=1|{more}"
        return f"11={name}|55={self.symbol}|54={side}|60={utc()}|38={quantity}|40=2|44={price}|{more}"

    def cancel(self, name, former, side=1):
        return f"11={name}|41={former}|55={self.symbol}|54={side}|60={utc()}"

    def receive(self):
        """The next message, or None once the endpoint has closed the connection."""
        while not self._messages:
            try:
                data = self.socket.recv(1 << 18)
            except ConnectionResetError:
                data = b""
            if not data:
                return None
            self._split(self._data + data)
        return self._messages.popleft()

    def rest(self):
        return list(iter(self.receive, None))

    def all_so_far(self):
        """What comes before the answer to a status request, which follows every report so far."""
        self.send("H", "11=mark|55=X|54=1")
        return list(itertools.takewhile(lambda message: message.get(11) != "mark", iter(self.receive, "no end")))

    def wait_until_read(self):
        """An unsupported message is refused at once, even while orders wait for the engine."""
        self.ask("U1").has("35=j")

    def is_quiet(self):
        return self.all_so_far() == []

    def _split(self, data):
        at = 0
        while (head := _HEAD.match(data, at)) and (end := head.end() + int(head[1])) + 7 <= len(data):
            assert data[end : end + 7] == b"10=%03d\x01" % (sum(data[at:end]) % 256)
            self._messages.append(parsed(data[at : end + 7].decode("latin-1")))
            at = end + 7
        self._data = data[at:]


def logged_causes(engine, comp_id):
    return re.findall(rf" {comp_id} at \S+ was turned away: (.*)", engine.log.read_text())


def other_endpoint(engine, symbol, side, quantity, price, **more):
    command = {"op": "new", "symbol": symbol, "side": side, "quantity": quantity, "price": price, "account": "other"}
    result = engine.ask(command | more)
    assert result["ok"], result
    return result


def check_story(reports):
    """Each order's reports must add up. Returns each order's last report by OrderID."""
    last, notional = {}, {}
    reports = [report for report in reports if report[35] == "8" and report[150] not in "8I"]
    assert len({report[17] for report in reports}) == len(reports)
    for report in reports:
        order_id, filled = report[37], Decimal(report[14])
        before = last.get(order_id)
        assert (before is None) == (report[150] == "0"), report
        assert before is None or before[39] in "01", (before, report)
        assert filled == (Decimal(before[14]) if before else 0) + Decimal(report.get(32, 0)), (before, report)
        notional[order_id] = notional.get(order_id, 0) + Decimal(report.get(32, 0)) * Decimal(report.get(31, 0))
        assert abs(Decimal(report[6]) * filled - notional[order_id]) < Decimal("1e-12"), report
        assert Decimal(report[151]) == (0 if report[39] in "4C" else Decimal(report[38]) - filled), report
        # An order for an amount can take all that the book had, and still not be filled.
        assert (report[39] == "2") == (filled == Decimal(report[38])) or (152 in report and report[39] != "2"), report
        if before is not None and report[11] != before[11]:
            assert report[41] == before[11], (before, report)
        last[order_id] = report
    return last
