"""One thread limit for every library, and a pool for kernels that release the GIL.

Work is always split the same way and results keep their order, so the number of threads
never changes a result.
"""

import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sized
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from functools import cache, lru_cache
from typing import Any, TypeVar

from tractrel.runtime.limits import available_cpus

Item = TypeVar("Item")
Result = TypeVar("Result")

_limit: ContextVar[int | None] = ContextVar("thread_limit", default=None)
_POOL_NAME = "tractrel-pool"
_own_cpus = cache(available_cpus)


def thread_count() -> int:
    """Threads that the caller may start: one from inside the pool, so that pools never nest."""
    if threading.current_thread().name.startswith(_POOL_NAME):
        return 1
    return _limit.get() or _own_cpus()


@lru_cache(1)
def _libraries(_n_modules: int) -> Any:
    """Finding the loaded libraries is slow, and only an import adds to them."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@contextmanager
def thread_limit(threads: int) -> Iterator[None]:
    """Bind the pool to `threads`, and BLAS to one: its sums depend on how it splits them."""
    token = _limit.set(threads)
    try:
        with _libraries(len(sys.modules)).limit(limits=1, user_api="blas"):
            yield
    finally:
        _limit.reset(token)


def thread_map(function: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    """`map` on the pool, in order, working only a little ahead so that memory stays bounded."""
    threads = min(thread_count(), len(items)) if isinstance(items, Sized) else thread_count()
    if threads <= 1:
        yield from map(function, items)
        return
    with ThreadPoolExecutor(threads, thread_name_prefix=_POOL_NAME) as pool:
        pending: deque[Future[Result]] = deque()
        for item in items:
            pending.append(pool.submit(copy_context().run, function, item))
            if len(pending) > 2 * threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()


def for_each_block(function: Callable[[slice], object], length: int, block: int) -> None:
    """Call `function` on consecutive slices of `range(length)`, on the pool."""
    slices = [slice(start, min(start + block, length)) for start in range(0, length, block)]
    for _ in thread_map(function, slices):
        pass
