"""Applies the settings file's instruments, ahead of every sender's frames.

An instrument is configured only if the file differs from what was last applied. So a restart or a failover undoes
nothing that an operator has done since.
"""

import logging
from collections.abc import Callable, Collection

from ..protocol.commands.frame_parser import FrameParser
from ..protocol.commands.parsed_frame import ARRAY, ParsedFrame
from ..protocol.typed import decode_result
from ..registry.instrument import Instruments
from ..runtime.log_events import event
from ..storage.instruments import read_applied, write_applied
from .admission.frame_limits import refuse_new_books
from .routing.frame import Frame
from .store import Store

_log = logging.getLogger(__name__)


class Listings:
    def __init__(self, store: Store, wanted: Instruments) -> None:
        self._store, self._wanted = store, wanted
        self._is_stored = store.settings.journal != "off"
        self._applied = read_applied(store.disk) if self._is_stored else {}
        self._changed = [symbol for symbol, settings in wanted.items() if settings != self._applied.get(symbol)]
        self._frame: Frame | None = None

    def begin(self, append: Callable[[ParsedFrame], Frame], books: Collection[str], room: int) -> None:
        if not self._changed:
            return
        parser, batch = FrameParser(), ParsedFrame(ARRAY, [])
        for symbol in self._changed:
            # A setting that has left the file goes back to its default.
            settings = dict.fromkeys(self._applied.get(symbol, ())) | self._wanted[symbol]
            batch.parts += parser.read_commands([{"op": "configure", "symbol": symbol, **settings}]).parts
        refuse_new_books(batch, books, room, False)
        self._frame = append(batch)

    def finish(self) -> bool:
        """False while the books are still at it."""
        frame = self._frame
        if frame is not None and (frame.waiting or not frame.is_started):
            return False
        applied = {symbol: settings for symbol, settings in self._applied.items() if symbol in self._wanted}
        for symbol, output in zip(self._changed, frame.outputs if frame else (), strict=True):
            if (result := decode_result(output)).ok:
                applied[symbol] = self._wanted[symbol]
            else:
                fields = event("instrument_refused", symbol=symbol, code=result.code)
                _log.error("instrument %s of the settings was not applied: %s", symbol, result.message, extra=fields)
        if self._is_stored and applied != self._applied:
            self._store.journal.settle()
            try:
                write_applied(self._store.disk, applied)
            except OSError as error:
                _log.warning("the next start will apply the instruments again: %s", error)
        return True
