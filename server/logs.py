"""How the engine's processes write their logs, on standard error."""

import json
import logging
import sys
from datetime import UTC, datetime

from ..runtime.errors import printable


class _TextLines(logging.Formatter):
    def __init__(self, process: str) -> None:
        super().__init__(f"%(asctime)s %(levelname)s {process}: %(message)s")

    def format(self, record: logging.LogRecord) -> str:
        """Indented, so that text from outside cannot pass for a record of its own."""
        return "\n    ".join(map(printable, super().format(record).split("\n")))


class _JsonLines(logging.Formatter):
    def __init__(self, process: str) -> None:
        super().__init__()
        self._process = process

    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="microseconds"),
            "level": record.levelname.lower(),
            "process": self._process,
            "message": record.getMessage(),
            **getattr(record, "fields", {}),
        }
        if record.exc_info:
            line["traceback"] = self.formatException(record.exc_info)
        return json.dumps(line, default=str)


def set_up_logs(process: str, log_format: str = "text") -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_JsonLines(process) if log_format == "json" else _TextLines(process))
    logging.basicConfig(level=logging.INFO, handlers=[handler])
    if log_format == "json":
        sys.excepthook = lambda *error: logging.critical("the process crashed", exc_info=error)
