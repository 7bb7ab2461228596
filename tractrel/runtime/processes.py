"""A pool of processes, for many small jobs that spend their time in Python itself."""

import multiprocessing
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import TypeVar

from tractrel.runtime.progress import log, log_to_stderr
from tractrel.runtime.threads import thread_count, thread_limit, thread_map

Item = TypeVar("Item")
Result = TypeVar("Result")


def process_map(
    function: Callable[[Item], Result], items: Sequence[Item], items_per_worker: int
) -> Iterator[Result]:
    """`map`, in order. A worker takes seconds to start, so fewer items than that get threads."""
    workers = min(thread_count(), len(items) // items_per_worker)
    if workers <= 1:
        yield from thread_map(function, items)
        return
    context = multiprocessing.get_context("spawn")
    pool = ProcessPoolExecutor(workers, context, log_to_stderr, (log.level,))
    try:
        yield from pool.map(partial(_on_one_thread, function), items)
    finally:
        pool.shutdown(cancel_futures=True)


def _on_one_thread(function: Callable[[Item], Result], item: Item) -> Result:
    with thread_limit(1):
        return function(item)
