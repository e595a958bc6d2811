"""Show a run's log and progress on standard error."""

import datetime
import json
import logging
import re
import sys
import time
from typing import Any

from graphc_pipeline.events import Progress
from graphc_pipeline.storage.redaction import scrub

_SECONDS_BETWEEN_LINES = 10


def printable(text: str) -> str:
    """Return a text without secrets and with its control characters escaped, so that it cannot drive the terminal."""
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", lambda found: repr(found[0])[1:-1], scrub(text))


class _Lines(logging.Handler):
    """Prints log records as plain or JSON lines, with the progress of a long batch now and then."""

    def __init__(self, is_json: bool) -> None:
        super().__init__()
        self._is_json, self._last_line = is_json, time.monotonic()

    def emit(self, record: logging.LogRecord) -> None:
        """Print one record, unless it is progress that follows the last line too closely."""
        progress: Progress | None = getattr(record, "progress", None)
        if progress and time.monotonic() - self._last_line < _SECONDS_BETWEEN_LINES:
            return
        self._last_line = time.monotonic()
        when = datetime.datetime.fromtimestamp(record.created).astimezone()
        level = max(record.levelno, logging.INFO)
        if self._is_json:
            line = {"time": when.isoformat(timespec="milliseconds"), "level": logging.getLevelName(level).lower()}
            text = json.dumps(line | {"message": scrub(self.format(record))} | (progress._asdict() if progress else {}))
        else:
            text = f"{when:%Y-%m-%d %H:%M:%S} {self._text(record)}"
        print(text, file=sys.stderr, flush=True)

    def _text(self, record: logging.LogRecord) -> str:
        """Return a record's message, after its level if that is a warning or an error."""
        prefix = f"{record.levelname.lower()}: " if record.levelno > logging.INFO else ""
        return prefix + printable(self.format(record))


class _Bars(_Lines):
    """Shows a progress bar for the running batch, with messages above it."""

    def __init__(self) -> None:
        super().__init__(is_json=False)
        self._bar: Any = None

    def emit(self, record: logging.LogRecord) -> None:
        """Print a message, or start, advance or close the bar."""
        from tqdm import tqdm

        progress: Progress | None = getattr(record, "progress", None)
        step = progress and printable(progress.step)
        if self._bar is not None and (record.levelno >= logging.ERROR or (progress and step != self._bar.desc)):
            self._bar = self._bar.close()
        if not progress:
            tqdm.write(self._text(record), file=sys.stderr)
            return
        if self._bar is None:
            layout = "{l_bar}{bar}| {elapsed}{postfix}"
            self._bar = tqdm(desc=step, total=1, bar_format=layout, leave=False, dynamic_ncols=True, miniters=0)
        self._bar.set_postfix_str(f"{progress.done} of {progress.total} tasks", refresh=False)
        self._bar.update(progress.share - self._bar.n)
        if progress.done == progress.total:
            self._bar = self._bar.close()


class _Silent(logging.Logger):
    """A logger that logs nothing."""

    def isEnabledFor(self, level: int) -> bool:
        """Say no for every level."""
        return False


def show_events(log_format: str, is_quiet: bool) -> None:
    """Send our log to standard error, as progress bars, plain lines or JSON lines.

    Python's warnings and the libraries' own logs, which may quote credentials, are silenced for the whole process.
    """
    logging.getLogger().addHandler(logging.NullHandler())
    logging.captureWarnings(True)
    logging.setLoggerClass(_Silent)  # For the loggers made from now on: Dask gives its own a handler.
    has_bars = log_format == "auto" and sys.stderr.isatty()
    log = logging.getLogger("graphc")
    log.addHandler(_Bars() if has_bars else _Lines(log_format == "json"))
    log.setLevel(logging.WARNING if is_quiet else logging.DEBUG)
