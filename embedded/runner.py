"""Runs commands on books in this process, by the same record, parser and book set as the engine's processes.

An order command fills the record, and `_apply` gives that to the matcher. Any other command is a job for the book set.
"""

import threading
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import msgspec

from ..funds.clearinghouse import SUSPENDED, Clearinghouse
from ..funds.money import decode_movements
from ..funds.needs import Needs, no_funds
from ..protocol import codes, intrinsics, typed
from ..protocol.commands.command import (
    ACCOUNT_OPS,
    ENGINE_OPS,
    HISTORY_OPS,
    ORDER_OPS,
    QUERY_OPS,
    Command,
    Validator,
    parse,
)
from ..protocol.commands.fields import read_time
from ..protocol.commands.frame_parser import FrameParser
from ..protocol.commands.ignored import with_ignored
from ..protocol.commands.parsed_frame import BETWEEN_SECTIONS, add_up, run_of
from ..protocol.commands.record import CommandRecord
from ..protocol.limits import MAX_TIMESTAMP
from ..protocol.packed.builder import read_known_symbol
from ..protocol.refusal import Refusal, invalid
from ..protocol.results.history import join_shares
from ..protocol.results.reader import unknown_id
from ..runtime.messages import Job, Publication
from ..shard.book.account import Account
from ..shard.book.book import Book
from ..shard.book.follow_up import follow_up
from ..shard.book.records import NULL
from ..shard.book.trading_day import advance
from ..shard.book_set import BookSet
from ..shard.market_data.history import History
from ..shard.market_data.publisher import Subscribers
from .errors import ListenerError
from .listeners import Listeners, Subscription
from .lock import EngineLock
from .outcome_sink import OutcomeSink
from .result_builder import blank_result, depth_of, order_result
from .tables.recorder import TableRecorder

_TICK = Command("clock")
_FIELD_CODES = {name: code for code, name in enumerate(codes.FIELDS)}
_LAST_TIME = MAX_TIMESTAMP
# A book trims its history only when its section closes.
_SECTION_EVENTS = 4000


class Runner:
    """Its clock starts at 0 and moves only by a command's `timestamp`, so the same commands give the same results.

    An outcome is a Result for an accepted order command, and otherwise JSON. A finalizer may call the engine, so the
    garbage collector is paused from the filling of the record until the books have been read.
    """

    def __init__(self, validators: Sequence[Validator] = (), is_listed_only: bool = False) -> None:
        self.now = 0
        self.is_listed_only = is_listed_only
        self.use_clearinghouse(Clearinghouse())
        self.book_set = BookSet()
        self.listeners = Listeners(self.book_set.current)
        self.recorder = TableRecorder(self.book_set)
        self._turns = EngineLock()
        # Uncompiled, a KeyboardInterrupt in one of EngineLock's own methods could leave it held for good.
        self.lock: Any = self._turns if intrinsics.is_compiled() else threading.RLock()
        self._parser = FrameParser(validators)
        self._has_validators = bool(validators)
        self._on_publication: Callable[[Publication], None] | None = None
        # The order command at hand, and its timestamp or -1.
        self._record = CommandRecord()
        self._timestamp = -1
        # The book whose section is open, and the last of its events from before that.
        self._book: Book | None = None
        self._opened_at = 0
        self._history: History | None = None
        # These spare look-ups: the very object that last named a book, and the account of the open book's last order.
        self._symbol: str | None = None
        self._account: Account | None = None
        self._account_name: bytes | None = None

    def use_clearinghouse(self, clearinghouse: Clearinghouse) -> None:
        self.clearinghouse = clearinghouse
        self._balances, self._suspended = clearinghouse.balances, clearinghouse.suspended

    # For an Engine. These take the lock, and deliver the events.

    def order(
        self,
        op: int,
        symbol: object,
        side: object,
        quantity: object,
        price: object,
        order_id: object,
        client_id: object,
        account: object,
        timestamp: object,
        options: Any,
    ) -> Any:
        """An order command from a call's arguments. If they need the parser, it does nothing and returns None."""
        if self._turns.try_begin():
            try:
                return self._order(op, symbol, side, quantity, price, order_id, client_id, account, timestamp, options)
            finally:
                self._turns.end()
        with self.lock:
            return self._order(op, symbol, side, quantity, price, order_id, client_id, account, timestamp, options)

    def call(self, fields: object) -> Any:
        """One command's outcome."""
        with self.lock:
            outcome = self._run(fields, False)
            self._finish(outcome)
        return outcome

    def send(self, commands: Iterable[object]) -> list[typed.Result]:
        with self.lock:
            was_held = self.hold_events()
            try:
                results = [_as_result(self._run(fields, False)) for fields in commands]
            finally:
                self.release_events(was_held)
            self._deliver(results)
        return results

    def hold_events(self) -> bool:
        """A validator's own calls must not deliver events while there is matching still to do."""
        was_held, self.listeners.is_held = self.listeners.is_held, True
        return was_held

    def release_events(self, was_held: bool) -> None:
        self.listeners.is_held = was_held
        self._close()

    def deliver_with(self, table: Any) -> None:
        """The events of a call whose results are this table."""
        if errors := self.listeners.deliver():
            raise ListenerError(errors, table) from errors[0]

    def depth(self, symbol: object, levels: object) -> typed.Depth:
        if self._turns.try_begin():
            try:
                return self._depth(symbol, levels)
            finally:
                self._turns.end()
        with self.lock:
            return self._depth(symbol, levels)

    def subscribe(self, subscription: Subscription) -> None:
        with self.lock:
            self._close()
            self.listeners.add(subscription)
            self._balances.watched = None if self.listeners.for_balances else ()

    def unsubscribe(self, subscription: Subscription) -> None:
        with self.lock:
            self._close()
            self.listeners.remove(subscription)

    # For a replay, which has one thread and wants JSON.

    def run(self, commands: Iterable[object]) -> list[bytes]:
        """Each command's result. A Refusal in a command's place is its result."""
        try:
            return [self._run(fields, True) for fields in commands]
        finally:
            self._close()

    def run_record(self, timestamp: int, sink: OutcomeSink | None) -> Any:
        """Run the record as the caller has filled it, for the sink or else JSON. None if it needs the parser."""
        if not self._record.is_complete() or not (self._record.symbol is self._symbol or self._check_symbol()):
            return None
        is_later = timestamp > self.now and not self.advance_open_book(self._record.symbol, timestamp)
        self._timestamp = timestamp if is_later else -1
        return self._apply(None, sink)

    def advance_open_book(self, symbol: str | None, now: int) -> bool:
        """Move the clock without closing this book's section, if nothing falls due and nobody follows it."""
        book, run = self._book, self.book_set.current
        if book is None or symbol is not self._symbol or now >= self.book_set.wakes_at or 0 < book.deadline() <= now:
            return False
        if run.observer is not None or run.recorder is not None or not run.subscribers.is_empty:
            return False
        self.now = run.timestamp = now
        advance(book, now, now)
        return True

    def settle(self) -> None:
        """Close the open section, so that the books and what is recorded of them can be read."""
        self._close()

    def listen(self, subscribers: Subscribers, listener: Callable[[Publication], None]) -> None:
        """Publications come in the order of the commands that caused them, across symbols too."""
        self.book_set.subscribers = subscribers
        self._on_publication = listener

    def advance(self, now: int) -> None:
        """Move the clock, letting each book do what falls due on the way at its own time."""
        self._close()
        while self.book_set.wakes_at <= now:
            self.now, self.book_set.current.horizon = max(self.now, self.book_set.wakes_at), now
            self._run_job(_TICK, self.book_set.due(self.now))
        self.now = max(self.now, now)

    # Filling the record

    def _order(
        self,
        op: int,
        symbol: object,
        side: object,
        quantity: object,
        price: object,
        order_id: object,
        client_id: object,
        account: object,
        timestamp: object,
        options: dict[str, object],
    ) -> Any:
        blank, was_collecting = blank_result(), intrinsics.pause_collector()
        try:
            self._record.clear()
            self._timestamp = -1
            if self._has_validators or not (
                self._record.put_code(codes.FIELD_OP, op)
                and self._take(codes.FIELD_SIDE, side)
                and self._take(codes.FIELD_QUANTITY, quantity)
                and self._take(codes.FIELD_PRICE, price)
                and self._take(codes.FIELD_ORDER_ID, order_id)
                and self._take(codes.FIELD_CLIENT_ORDER_ID, client_id)
                and self._take(codes.FIELD_ACCOUNT, account)
                and self._take(codes.FIELD_SYMBOL, symbol)
                and (timestamp is None or self._take_time(timestamp))
                and self._take_rest(options)
            ):
                return None
            outcome = self._apply(blank, None)
        finally:
            intrinsics.resume_collector(was_collecting)
        self._finish(outcome)
        return _as_result(outcome).raise_if_refused() if type(outcome) is bytes else outcome

    def _take(self, field: int, value: object) -> bool:
        return value is None or self._record.take(field, value)

    def _take_rest(self, fields: dict[Any, Any]) -> bool:
        """Whether the record, with these fields too, is a valid command."""
        if fields and not self._take_fields(fields):
            return False
        return self._record.is_complete() and (self._record.symbol is self._symbol or self._check_symbol())

    def _take_fields(self, fields: dict[Any, Any]) -> bool:
        for name, value in fields.items():
            field = _FIELD_CODES.get(name, -1)
            if not (self._record.take(field, value) if field >= 0 else name == "timestamp" and self._take_time(value)):
                return False
        return True

    def _take_time(self, value: object) -> bool:
        self._timestamp = intrinsics.natural(value) if type(value) is int else -1
        if value is not None and not 0 <= self._timestamp <= _LAST_TIME:
            try:
                self._timestamp = read_time("timestamp", value)
            except Refusal:
                return False
        return True

    def _check_symbol(self) -> bool:
        if self._record.symbol not in self.book_set.books:
            try:
                self._record.symbol = read_known_symbol(self._record.symbol)
            except Refusal:
                return False
        return True

    def _fill(self, fields: object) -> bool:
        self._record.clear()
        self._timestamp = -1
        return type(fields) is dict and self._take_rest(fields)

    def _parse(self, fields: object) -> Command:
        """A command that can be read moves the clock, and then the validators see it. They may call the engine."""
        self._close()
        if isinstance(fields, dict) and _is_clock(fields.get("op")):
            clock = parse(fields)
            self.advance(clock.timestamp or 0)
            return clock
        if isinstance(fields, dict) and fields.get("timestamp") is not None:
            fields = dict(fields)
            now = read_time("timestamp", fields.pop("timestamp"))
            if not self._fill(fields):
                parse(fields)
            self.advance(now)
        return self._parser._parse(fields, b"default", None)

    # Running

    def _run(self, fields: object, as_json: bool) -> Any:
        outcome = None if self._has_validators else self._run_order(fields, None, as_json)
        if outcome is not None:
            return outcome
        try:
            command = self._parse(fields)
        except Refusal as refusal:
            return refusal._as_json()
        return self._run_order(None, command, as_json) if command.op in ORDER_OPS else self._run_other(command)

    def _run_order(self, fields: object, command: Command | None, as_json: bool) -> Any:
        """Run a parsed command, or else fields. None if those need the parser."""
        blank = None if as_json else blank_result()
        was_collecting = intrinsics.pause_collector()
        try:
            if command is not None:
                self._record.fill_parsed(command)
                self._timestamp = -1
            elif not self._fill(fields):
                return None
            return self._apply(blank, None)
        finally:
            intrinsics.resume_collector(was_collecting)

    def _apply(self, blank: Any, sink: OutcomeSink | None) -> Any:
        """Run the record, for a sink, a blank Result or else JSON. Its section stays open for the book's next order."""
        if self._timestamp >= 0:
            self.advance(self._timestamp)
        record, matcher = self._record, self.book_set.matcher
        assert record.symbol is not None
        book = matcher.book = self._open(record.symbol)
        traded = book.log.trades.last
        account = self._account
        if account is None or not account.is_known or record.account is not self._account_name:
            account = book.orders.account(b"default" if record.account is None else record.account)
            self._account, self._account_name = account, record.account
        try:
            if book.funding is not None or self._suspended:
                self._clear(book, account.name)
            order = matcher.apply_record(account, record)
        except Refusal as refusal:
            return refusal._as_json()
        if order is NULL:
            if sink is not None:
                sink.put_unknown(book, record)
                return sink
            return unknown_id(book.symbol, record.flags & codes.ID_KIND, record.identity, record.text_id())._as_json()
        if not self.listeners.is_empty:
            self.listeners.note_owner(order.number, account.name)
        outcome: object
        if sink is not None:
            matcher.second_leg = NULL
            sink.put_order(book, order, traded)
            outcome = sink
        elif blank is None or matcher.second_leg is not NULL:
            if self._history is None:
                self._history = History(book)
            outcome = matcher.result_json(self._history, order, traded)
        else:
            outcome = order_result(blank, book, order, traded)
        if book.stops is not None:
            follow_up(book)
        if book.funding is not None:
            self._settle(book)
        if (quotes := self.book_set.current.quotes()) is not None:
            quotes.look()
        if self.book_set.current.recorder is not None:
            self.recorder.changed(book)
        return outcome

    def _clear(self, book: Book, account: bytes) -> None:
        """Refuse the record as the scheduler would, or give it its budget."""
        if account in self._suspended:
            raise Refusal(*SUSPENDED.args)
        if book.funding is not None:
            needs = book.funding.needs
            is_covered = needs.claim(self._record, account, self._balances)
            if not needs.is_exact:
                self._record.budget = needs.budget(self._balances)
            elif not is_covered:
                raise no_funds(needs.asset_of(self._record.side))

    def _settle(self, book: Book) -> None:
        self.book_set.collect_movements(book)
        if self.book_set.movements:
            self._balances.apply(self.book_set.take_movements())

    def _needs_of(self, symbol: str) -> Needs | None:
        book = self.book_set.books.get(symbol)
        return None if book is None or book.funding is None else book.funding.needs

    def _open(self, symbol: str) -> Book:
        book = self._book
        is_same = book is not None and (symbol is self._symbol or symbol == book.symbol)
        if book is None or not is_same or book.log.events.last - self._opened_at > _SECTION_EVENTS:
            self._close()
            run = self.book_set.current
            run.timestamp, run.is_query, run.is_listed_only = self.now, False, self.is_listed_only
            book = run.open(symbol)
            self._book, self._opened_at, self._account = book, book.log.events.last, None
        self._symbol = symbol
        return book

    def _close(self) -> None:
        if self._book is not None:
            self._book = self._history = None
            was_collecting = intrinsics.pause_collector()
            try:
                self.book_set.close_section()
            finally:
                intrinsics.resume_collector(was_collecting)
            self._hand_over()

    def _depth(self, symbol: Any, levels: Any) -> typed.Depth:
        book = self.book_set.books.get(symbol) if type(symbol) is str else None
        if book is None or self._has_validators or type(levels) is not int or intrinsics.natural(levels) < 0:
            try:
                command = self._parse({"op": "book", "symbol": symbol, "depth": levels})
            except Refusal as refusal:
                _as_result(refusal._as_json()).raise_if_refused()
            symbol, levels = command.symbol, 10 if command.depth is None else command.depth
            book = self.book_set.books.get(symbol) or Book(symbol)
        was_collecting = intrinsics.pause_collector()
        try:
            return depth_of(book, levels, self.now)
        finally:
            intrinsics.resume_collector(was_collecting)

    def _run_other(self, command: Command) -> bytes:
        account = b"default" if command.account is None else command.account.encode()
        try:
            if self.clearinghouse.is_barred(command, account):
                return SUSPENDED._as_json()
            if command.legs is not None:
                self.clearinghouse.claim_legs(command, account, self._needs_of)
            if command.op in ACCOUNT_OPS or command.op == "suspend":
                result, _ = self.clearinghouse.run(command, account, self.now)
                self._hand_over()
                if command.op != "suspend":
                    return result
        except Refusal as refusal:
            return refusal._as_json()
        result = self._run_on_books(command)
        # A close may have left day orders for the next tick.
        self.advance(self.now)
        return result

    def _run_on_books(self, command: Command) -> bytes:
        if command.op not in ENGINE_OPS and command.symbol is not None:
            return self._run_job(command, [command.symbol])
        if command.op == "clock":
            result = b'{"ok":true,"timestamp":%d}' % self.now
        elif command.op == "status":
            symbols = sorted([symbol for symbol, book in self.book_set.books.items() if not book.is_unlisted])
            result = msgspec.json.encode({"ok": True, "shards": [], "injectors": [], "symbols": symbols})
        elif command.op in ENGINE_OPS:
            result = invalid(f"op {command.op} needs a running engine")._as_json()
        else:
            results = self._run_job(command, sorted(self.book_set.books))
            shares = results.split(BETWEEN_SECTIONS) if results else []
            result = join_shares(command, shares, self.now) if command.op in HISTORY_OPS else add_up(command, shares)
        return with_ignored(result, command.ignored)

    def _run_job(self, command: Command, symbols: list[str]) -> bytes:
        job = Job(run_of(command, symbols), self.now, b"default", as_json=True, is_query=command.op in QUERY_OPS)
        was_collecting = intrinsics.pause_collector()
        try:
            self._close()
            job.is_listed_only = self.is_listed_only
            done = self.book_set.run(job)
            if done.movements:
                self._balances.apply(decode_movements(done.movements))
        finally:
            intrinsics.resume_collector(was_collecting)
        self._hand_over()
        return done.results

    def _hand_over(self) -> None:
        if self._balances.changed:
            for place in self._balances.take_changed():
                balance = msgspec.convert(self.clearinghouse.describe(place), typed.Balance)
                self.listeners.queue_balance(self._balances.accounts[place], balance)
        publications = self.book_set.current.publications
        if self._on_publication is not None and publications:
            for publication in publications:
                self._on_publication(publication)
            publications.clear()

    def _finish(self, outcome: object) -> None:
        """With nobody to tell, the section stays open for the next call. Whatever else reads the books closes it."""
        if not self.listeners.is_empty or (self._book is not None and not self._book.is_kept):
            self._close()
            if self.listeners.waiting:
                self._deliver([outcome])

    def _deliver(self, outcomes: list[Any]) -> None:
        if errors := self.listeners.deliver():
            raise ListenerError(errors, [_as_result(outcome) for outcome in outcomes]) from errors[0]


def _is_clock(op: object) -> bool:
    return isinstance(op, str) and op.lower() == "clock"


def _as_result(outcome: Any) -> typed.Result:
    return typed.decode_result(outcome) if type(outcome) is bytes else outcome
