"""Messages and progress as plain lines, which stay legible in cluster logs and across workers."""

import logging
import sys
import time
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import TypeVar

Item = TypeVar("Item")

log = logging.getLogger("tractrel")
_REPORT_EVERY_S = 10.0
# An estimate of the time left needs two spans in a row of about one pace, of enough items each.
_STEADY, _LEAST_ITEMS, _LEAST_SHARE = 0.8, 5, 0.1
_subject: ContextVar[str] = ContextVar("log_subject", default="")


class _LineFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        level = f"{record.levelname.lower()}: " if record.levelno >= logging.WARNING else ""
        clock = self.formatTime(record, "%H:%M:%S")
        return f"{clock} {level}{_subject.get()}{super().format(record)}"


class _StderrHandler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        # One write per line keeps the workers' lines whole.
        with suppress(OSError):
            sys.stderr.write(self.format(record) + "\n")


def log_to_stderr(level: int) -> None:
    """Show messages. Safe to call again, as each worker process must."""
    log.setLevel(level)
    log.propagate = False
    if not any(isinstance(handler, _StderrHandler) for handler in log.handlers):
        handler = _StderrHandler()
        handler.setFormatter(_LineFormatter())
        log.addHandler(handler)


@contextmanager
def log_subject(name: str) -> Iterator[None]:
    """Start every message with `name`."""
    token = _subject.set(f"{name}: ")
    try:
        yield
    finally:
        _subject.reset(token)


def some_of(names: Collection[str], most: int = 5) -> str:
    """A list for a message, which stays short in a large study."""
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(list(names)[:most]) + rest


class Progress:
    """Reports a count every few seconds, so that quick steps stay silent.

    With `bar`, the main process draws one on a terminal instead.
    """

    def __init__(self, activity: str, total: int | None, *, bar: bool = False) -> None:
        self._activity, self._total, self._done = activity, total, 0
        self._reported, self._done_by_then, self._pace_s = time.monotonic(), 0, 0.0
        self._bar = None
        if bar and sys.stderr.isatty() and not _subject.get():
            from tqdm import tqdm

            self._bar = tqdm(desc=activity, total=total)

    def advance(self, amount: int = 1) -> None:
        """Count `amount` more as done."""
        self._done += amount
        now = time.monotonic()
        if self._bar is not None:
            self._bar.update(amount)
            if self._done == self._total:
                self._bar.close()
        elif now - self._reported >= _REPORT_EVERY_S and self._done not in (0, self._total):
            log.info("%s: %s", self._activity, self._state(now))
            self._reported = now

    def _state(self, now: float) -> str:
        """The first items may wait for a kernel to compile, so only a steady pace foretells."""
        if self._total is None:
            return f"{self._done:,} done"
        n_new, before = self._done - self._done_by_then, self._pace_s
        self._done_by_then, self._pace_s = self._done, (now - self._reported) / max(n_new, 1)
        share = self._done / self._total
        is_steady = min(before, self._pace_s) >= _STEADY * max(before, self._pace_s)
        if not (is_steady and n_new >= _LEAST_ITEMS and share >= _LEAST_SHARE):
            return f"{share:.0%}"
        return f"{share:.0%}, about {self._pace_s * (self._total - self._done):.0f} s left"


class Forecast:
    """When long jobs will end that run in `n_lanes` side by side, by the pace of those so far."""

    def __init__(self, n_lanes: int) -> None:
        self._n_lanes = n_lanes
        self._endings_s: list[float] = []

    def count(self, now_s: float) -> None:
        """A job has ended."""
        self._endings_s.append(now_s)

    def seconds_for(self, n_jobs: int) -> float | None:
        """None until two spans agree. Each lane's first job compiles or trains, so never counts."""
        n_lanes = self._n_lanes
        # Lanes end at about the same time, so a span is of whole rounds.
        span = (len(self._endings_s) - n_lanes) // (2 * n_lanes) * n_lanes
        if span < 1:
            return None
        start, middle, end = self._endings_s[-2 * span - 1 :: span]
        shorter, longer = sorted((middle - start, end - middle))
        return n_jobs * (end - start) / (2 * span) if shorter >= _STEADY * longer else None


def with_progress(
    items: Iterable[Item], activity: str, total: int, *, bar: bool = False
) -> Iterator[Item]:
    """The items, with `Progress` counting each one that has been used."""
    progress = Progress(activity, total, bar=bar)
    for item in items:
        yield item
        progress.advance()
