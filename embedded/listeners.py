"""Collects a call's events for the functions that asked for them, and hands them over once its matching is done."""

import inspect
from collections import deque
from collections.abc import Callable
from typing import Any

import msgspec

from ..protocol import codes, intrinsics
from ..protocol.commands.fields import choice, read_symbol, read_text
from ..runtime.messages import Interest, Publication
from ..shard.book.book import Book
from ..shard.commands.run import BookObserver, Run
from ..shard.market_data.past import PastOrders
from ..shard.market_data.publisher import CHANNELS, Subscribers
from .result_builder import report_of, trade_of

Listener = Callable[[Any], object]

_MAX_ERRORS = 100
_read_channel = choice((*CHANNELS, "reports", "balances"))


class Subscription:
    def __init__(self, channel: str, listener: Listener, symbol: str | None, account: str | None) -> None:
        self.channel = _read_channel("channel", channel)
        if not callable(listener) or inspect.iscoroutinefunction(listener):
            raise TypeError("a listener is a plain function; to reach a task, give it a queue's put_nowait")
        if account is not None and self.channel not in ("reports", "balances"):
            raise TypeError("only the reports channel takes an account, and the balances channel")
        self.listener = listener
        self.symbol = None if symbol is None else read_symbol("symbol", symbol)
        self.account = None if account is None else read_text("account", account).encode()
        self.is_active = True

    def wants(self, book: Book) -> bool:
        return self.symbol is None or self.symbol == book.symbol


class BookMark:
    """The last of an open book's events and trades that have been collected."""

    def move_to(self, book: Book) -> None:
        self.book, self.event, self.trade = book, book.log.events.last, book.log.trades.last


class Listeners(BookObserver):
    """Trades and reports are read from the books' records. The other feeds are dicts of their JSON."""

    def __init__(self, run: Run) -> None:
        # Each event with one of its listeners, oldest first.
        self.waiting: deque[tuple[Subscription, object]] = deque()
        self.is_empty = True
        # While this is set, `deliver` leaves the events to whoever set it.
        self.is_held = False
        self._run = run
        self._subscriptions: list[Subscription] = []
        # These keep the order of subscribing. An account's list includes those for every account's reports.
        self._by_channel: dict[str, list[Subscription]] = {}
        self._by_account: dict[bytes, list[Subscription]] = {}
        self._for_all: list[Subscription] | None = None
        self.for_balances: list[Subscription] = []
        self._marks: list[BookMark] = []
        # An order of the open book and its account. It spares a search among the orders that have ended.
        self._number, self._owner = 0, b""

    def add(self, subscription: Subscription) -> None:
        self._subscriptions.append(subscription)
        self._announce()

    def remove(self, subscription: Subscription) -> None:
        if subscription.is_active:
            subscription.is_active = False
            self._subscriptions.remove(subscription)
            self._announce()

    def deliver(self) -> list[Exception]:
        """Returns the first errors that listeners raised. The events of a listener's own calls join the queue."""
        errors: list[Exception] = []
        if self.is_held:
            return errors
        self.is_held = True
        try:
            while self.waiting:
                subscription, event = self.waiting.popleft()
                try:
                    if subscription.is_active:
                        subscription.listener(event)
                except Exception as error:
                    if len(errors) < _MAX_ERRORS:
                        errors.append(error)
        finally:
            self.is_held = False
        return errors

    def queue_balance(self, account: bytes, balance: object) -> None:
        for subscription in self.for_balances:
            if subscription.account in (None, account):
                self.waiting.append((subscription, balance))

    def note_owner(self, number: int, account: bytes) -> None:
        self._number, self._owner = number, account

    def opened(self, book: Book) -> None:
        mark = BookMark.__new__(BookMark)
        mark.move_to(book)
        self._marks.append(mark)

    def published(self, publications: list[Publication]) -> None:
        for mark in self._marks:
            book, first_event, first_trade = mark.book, mark.event + 1, mark.trade + 1
            mark.move_to(book)
            if mark.trade >= first_trade and _any_wants(wanting := self._by_channel.get("trades"), book):
                for seq in range(first_trade, mark.trade + 1):
                    self._queue(wanting, book, trade_of(book, seq))
            for publication in publications:
                for channel, payload in publication.feeds.items() if publication.symbol == book.symbol else ():
                    for event in msgspec.json.decode(payload):
                        self._queue(self._by_channel.get(channel), book, event)
            if self._by_account or self._for_all is not None:
                self._collect_reports(book, first_event)
        intrinsics.empty(publications)

    def closed(self) -> None:
        intrinsics.empty(self._marks)
        self._number = 0

    def _collect_reports(self, book: Book, first: int) -> None:
        events, past = book.log.events, None
        for seq in range(first, events.last + 1):
            if intrinsics.byte_of(events.read(seq, codes.EVENT_HEAD), codes.HEAD_REPORT) == codes.NO_REPORT:
                continue
            number = events.read(seq, codes.EVENT_NUMBER)
            owner = (
                self._owner if number == self._number else book.orders.account_of(book.orders.remembered(number)).name
            )
            wanting = self._by_account.get(owner, self._for_all)
            if _any_wants(wanting, book):
                if past is None:
                    past = PastOrders(book, first)
                self._queue(wanting, book, report_of(book, seq, book.orders.remembered(number), past))

    def _queue(self, wanting: list[Subscription] | None, book: Book, event: object) -> None:
        for subscription in wanting or ():
            if subscription.wants(book):
                self.waiting.append((subscription, event))

    def _announce(self) -> None:
        self._by_channel, self._by_account, topics = {}, {}, []
        self.for_balances = [each for each in self._subscriptions if each.channel == "balances"]
        for each in self._subscriptions:
            if each.channel == "balances":
                continue
            if each.account is not None:
                self._by_account.setdefault(each.account, list(self._by_channel.get("reports", ()))).append(each)
                continue
            self._by_channel.setdefault(each.channel, []).append(each)
            if each.channel == "reports":
                for wanting in self._by_account.values():
                    wanting.append(each)
            elif each.channel != "trades":
                topics.append(f"{each.channel}|{f'{each.symbol}|' if each.symbol else ''}".encode())
        self._for_all = self._by_channel.get("reports")
        self.is_empty = not self._subscriptions
        self._run.subscribers = Subscribers(Interest(topics, []))
        self._run.observer = None if self.is_empty else self


def _any_wants(subscriptions: list[Subscription] | None, book: Book) -> bool:
    if subscriptions is not None:
        for subscription in subscriptions:
            if subscription.wants(book):
                return True
    return False
