"""Pools of processes, as for many small jobs that spend their time in Python itself."""

import multiprocessing
import signal
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ProcessPoolExecutor
from functools import partial
from typing import Any, TypeVar

from tractrel.runtime.environment import calm_garbage_collector
from tractrel.runtime.interrupts import end_when_readable
from tractrel.runtime.progress import log, log_to_stderr
from tractrel.runtime.threads import thread_count, thread_limit, thread_map

Item = TypeVar("Item")
Result = TypeVar("Result")


class Workers(ProcessPoolExecutor):
    """Processes that leave Ctrl-C to their parent, and end with it."""

    def __init__(self, count: int) -> None:
        super().__init__(count, multiprocessing.get_context("spawn"), _start_worker, (log.level,))

    def submit(self, /, *call: Any, **options: Any) -> Future[Any]:
        # A worker inherits this, so that Ctrl-C cannot raise within its imports.
        before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
        try:
            return super().submit(*call, **options)
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _start_worker(log_level: int) -> None:
    signal.signal(signal.SIGINT, lambda *_: None)  # unlike SIG_IGN, this does not pass to MRtrix3
    signal.pthread_sigmask(signal.SIG_UNBLOCK, {signal.SIGINT})
    if parent := multiprocessing.parent_process():
        end_when_readable(parent.sentinel)
    log_to_stderr(log_level)
    calm_garbage_collector()


def process_map(
    function: Callable[[Item], Result], items: Sequence[Item], items_per_worker: int
) -> Iterator[Result]:
    """`map`, in order. A worker takes seconds to start, so fewer items than that get threads."""
    workers = min(thread_count(), len(items) // items_per_worker)
    if workers <= 1:
        yield from thread_map(function, items)
        return
    pool = Workers(workers)
    try:
        yield from pool.map(partial(_on_one_thread, function), items)
    finally:
        pool.shutdown(cancel_futures=True)


def _on_one_thread(function: Callable[[Item], Result], item: Item) -> Result:
    with thread_limit(1):
        return function(item)
