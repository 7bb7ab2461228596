"""Running many small graphs side by side, each from its first step to its last in one process."""

from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from concurrent.futures.process import BrokenProcessPool
from pathlib import Path
from typing import NamedTuple, Self

from tractrel.engine.execution import Execution, Results
from tractrel.runtime.processes import Workers


class Job(NamedTuple):
    execution: Execution
    afterwards: Callable[[], bool]  # runs in the same process; says whether it succeeded


class Ending(NamedTuple):
    job: Job
    results: Results
    followed_up: bool  # every node has finished, and `afterwards` has succeeded


class Lanes:
    """A lane is a worker with a pool of its own, so that its death costs only the job that it ran.

    A single lane is this process, since a worker would only cost its start.
    """

    def __init__(self, count: int, memory_gb: float, log_dir: Path) -> None:
        self._count, self._memory_gb, self._log_dir = count, memory_gb, log_dir
        self._idle: list[Workers] = []
        self._busy: dict[Future[tuple[Results, bool]], tuple[Job, Workers]] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for worker in (*self._idle, *(worker for _, worker in self._busy.values())):
            worker.shutdown()

    def start(self, job: Job) -> Iterator[Ending]:
        """Start it once there is memory for it. Gives the jobs that end until a lane is free."""
        if self._count == 1:
            yield Ending(job, *_perform(job, self._log_dir, in_worker=False))
            return
        while self._busy and self._reserved_gb() + job.execution.memory_gb > self._memory_gb:
            yield from self._next_endings()
        worker = self._idle.pop() if self._idle else Workers(1)
        self._busy[worker.submit(_perform, job, self._log_dir, in_worker=True)] = job, worker
        if len(self._busy) == self._count:
            yield from self._next_endings()

    def drain(self) -> Iterator[Ending]:
        """The jobs that are still under way, as they end."""
        while self._busy:
            yield from self._next_endings()

    def _reserved_gb(self) -> float:
        return sum(job.execution.memory_gb for job, _ in self._busy.values())

    def _next_endings(self) -> Iterator[Ending]:
        for future in wait(self._busy, return_when=FIRST_COMPLETED).done:
            job, worker = self._busy.pop(future)
            if isinstance(error := future.exception(), BrokenProcessPool):
                worker.shutdown()
                yield Ending(job, job.execution.lost(error, self._log_dir), followed_up=False)
            else:
                self._idle.append(worker)
                yield Ending(job, *future.result())


def _perform(job: Job, log_dir: Path, *, in_worker: bool) -> tuple[Results, bool]:
    results = job.execution.run(log_dir, serially=in_worker)
    return results, not results.failures and job.afterwards()
