"""Keeps a watch alive across connections, and queues its order reports, each once. It does no I/O."""

from collections import deque
from collections.abc import Callable, Mapping

import msgspec

from ..protocol.commands.command import OTHER_BOOKS
from ..protocol.refusal import Refusal
from ..protocol.typed import Balance, Report
from .batch import Batch, Results
from .errors import ReportsMissed
from .session import ClientRequest

MAX_UNREAD_REPORTS = 200_000
_RETRY_S = 0.1


class _Frame(msgspec.Struct):
    reports: list[msgspec.Raw]
    balances: list[Balance] = []
    catch_up: bool = False
    ok: bool = True
    code: str = ""
    message: str = ""


class _Head(msgspec.Struct, gc=False):
    account: str
    symbol: str
    seq: int
    timestamp: int


decode_report = msgspec.json.Decoder(Report).decode
_decode_frame = msgspec.json.Decoder(_Frame).decode
_decode_head = msgspec.json.Decoder(_Head).decode


def is_reports(frame: bytes) -> bool:
    return frame.startswith(b'{"reports"')


def _outside_session(*commands: object) -> ClientRequest:
    """A session would answer a repeated `watch` from memory, without starting it."""
    request = ClientRequest(Batch(commands))
    request.in_session = False
    return request


class ReportWatch:
    def __init__(self) -> None:
        self._unread: deque[bytes] = deque()
        # The latest of each that has changed since they were last taken.
        self.balances: dict[tuple[str, str], Balance] = {}
        self._missed: set[str] = set()
        # When each account's watch began, by the engine's clock.
        self._began: dict[str, int] = {}
        # For each account and symbol, the seq and the time of the latest report.
        self._latest: dict[tuple[str, str], tuple[int, int]] = {}
        self._resume_at: float | None = None
        self._asking: ClientRequest | None = None
        self._ended_by: Refusal | None = None
        self.on_resume: Callable[[], None] = lambda: None

    def check_on(self) -> None:
        if not self._began and not self.has_news():
            raise ValueError("there are no reports before watch() has been called")

    def opening(self, account: str | None, after_seq: Mapping[str, int]) -> ClientRequest:
        """The request that starts an account's watch."""

        def begin(request: ClientRequest) -> None:
            result = isinstance(request.outcome, Results) and msgspec.json.decode(request.outcome.json_lines()[0])
            if result and result["ok"]:
                self._began.setdefault(result["account"], 0 if OTHER_BOOKS in after_seq else result["timestamp"])
                for symbol, seq in after_seq.items():
                    self._latest.setdefault((result["account"], symbol.upper()), (int(seq), 0))

        request = _outside_session({"op": "watch", "account": account, "after_seq": dict(after_seq) or None})
        request.on_done.append(begin)
        return request

    def pop(self) -> bytes | None:
        if self._missed:
            symbols, self._missed = sorted(self._missed), set()
            raise ReportsMissed(symbols)
        if self._ended_by is not None and not self._unread:
            refusal, self._ended_by = self._ended_by, None
            raise refusal
        return self._unread.popleft() if self._unread else None

    def take_balances(self) -> list[Balance]:
        balances, self.balances = self.balances, {}
        return list(balances.values())

    def has_news(self) -> bool:
        return bool(self._unread or self._missed or self._ended_by)

    def receive(self, data: bytes, now: float) -> None:
        frame = _decode_frame(data)
        self.balances |= {(each.account, each.asset): each for each in frame.balances}
        for report in frame.reports:
            head = _decode_head(report)
            if not self._is_new(head, is_catch_up=frame.catch_up):
                continue
            self._latest[head.account, head.symbol] = head.seq, head.timestamp
            if len(self._unread) < MAX_UNREAD_REPORTS:
                self._unread.append(bytes(report))
            else:
                self._missed.add(head.symbol)
        if frame.code == "unauthorized":
            self.end(Refusal(frame.code, frame.message))
        elif not frame.ok:
            self.interrupted(now)

    def end(self, refusal: Refusal) -> None:
        """The key no longer holds, so there is no use in resuming."""
        if self._began:
            self._ended_by = refusal
            self._began, self._latest, self._resume_at, self._asking = {}, {}, None, None

    def interrupted(self, now: float) -> None:
        if self._began:
            self._resume_at, self._asking = now, None

    def wake_at(self) -> float | None:
        return self._resume_at

    def next_request(self, now: float) -> ClientRequest | None:
        """The request that resumes every watch, when one is due."""
        if self._asking is not None and self._asking.outcome is not None:
            outcome, self._asking = self._asking.outcome, None
            if isinstance(outcome, Refusal) and outcome.code == "unauthorized":
                self.end(outcome)
                return None
            answers = list(map(msgspec.json.decode, outcome.json_lines())) if isinstance(outcome, Results) else []
            self._missed.update(symbol for answer in answers for symbol in answer.get("too_old", ()))
            if not answers or not all(answer["ok"] for answer in answers):
                self._resume_at = now + _RETRY_S
            else:
                self.on_resume()
        if self._resume_at is None or now < self._resume_at:
            return None
        self._resume_at, self._asking = None, _outside_session(*map(self._resumption, self._began))
        self._asking.on_done.append(self._check_clock)
        return self._asking

    def _check_clock(self, request: ClientRequest) -> None:
        """Once the engine's time has been set back, it cannot tell which reports are from before the watch."""
        if isinstance(request.outcome, Results):
            for answer in map(msgspec.json.decode, request.outcome.json_lines()):
                if answer["ok"] and answer["timestamp"] < self._began.get(answer["account"], 0):
                    self._began[answer["account"]] = 0

    def _resumption(self, account: str) -> dict[str, object]:
        latest = {symbol: seq for (owner, symbol), (seq, _) in self._latest.items() if owner == account}
        return {"op": "watch", "account": account, "after_seq": {OTHER_BOOKS: 0} | latest}

    def _is_new(self, head: _Head, *, is_catch_up: bool) -> bool:
        latest = self._latest.get((head.account, head.symbol))
        if latest is None:
            # A book that had reported nothing is resumed from its start, which may be before the watch.
            return not is_catch_up or head.timestamp >= self._began.get(head.account, 0)
        # An engine that restarts with no journal counts from 1 again, but its time goes on.
        return head.seq > latest[0] or head.timestamp > latest[1]
