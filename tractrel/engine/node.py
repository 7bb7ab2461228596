"""A node that can share its work folder, and trusts no file that has changed since it wrote it."""

import traceback
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from nipype.pipeline.engine import Node

from tractrel.engine.step import Step, paths_in
from tractrel.errors import TractrelError
from tractrel.io.files import (
    exclusive,
    is_folder_file,
    read_json,
    size_and_time,
    write_json,
    writing,
)
from tractrel.runtime.progress import log, log_subject, log_to_stderr

_STAMPS = "stamps.json"


@dataclass(frozen=True)
class Run:
    """What all nodes of one run share. Nodes may run on other machines, so they report by file."""

    id: str
    messages_dir: Path
    threads: int
    log_level: int


class StepNode(Node):
    """`subject` names the scan, anatomy or atlas that the node works on, in messages."""

    def __init__(
        self, step: Step, name: str, *, extra_memory_gb: float = 0, memory_gb_per_thread: float = 0
    ) -> None:
        super().__init__(step, name=name, mem_gb=step.memory_gb + extra_memory_gb)
        self.subject = ""
        self._memory_gb_per_thread = memory_gb_per_thread
        self._run: Run | None = None

    def enlist(self, run: Run, folder: Path, ticket: str) -> None:
        """Take a place in a run, which `ticket` names. Without one, Nipype's conventions apply."""
        self._run, self._output_dir, self._ticket = run, str(folder), ticket
        self.n_procs = run.threads if self.interface.threaded else 1
        self._mem_gb = self.mem_gb + self.n_procs * self._memory_gb_per_thread

    @property
    def failure_report(self) -> Path:
        assert self._run
        return self._run.messages_dir / f"failure_{self.subject}_{self.name}.json"

    @property
    def receipt(self) -> Path:
        """Exists once the node has finished in this run."""
        assert self._run
        return self._run.messages_dir / f"{self._ticket}.done"

    def run(self, updatehash: bool = False) -> Any:
        if not self._run:
            return super().run(updatehash)
        log_to_stderr(self._run.log_level)
        folder = Path(self.output_dir())
        with log_subject(self.subject):
            try:
                # Jobs that share a work folder share the nodes of an atlas or of an anatomy.
                with exclusive(folder), writing(folder):
                    result = super().run(updatehash)
                    self.receipt.touch()
                    return result
            except Exception as error:
                if isinstance(self.interface.fault, KeyboardInterrupt):
                    raise self.interface.fault from None
                self._report(self.interface.fault or error)
                raise

    def _run_command(self, execute: bool, copyfiles: bool = True) -> Any:
        result = super()._run_command(execute, copyfiles)
        if execute:
            write_json(Path(self.output_dir(), _STAMPS), file_stamps(result.outputs.get()))
        return result

    def is_cached(self, rm_outdated: bool = False) -> tuple[bool, bool]:
        """Nipype trusts its hash file. That outlives a scratch purge, and an edited output."""
        cached, current = super().is_cached(rm_outdated)
        if not (cached and current):
            return cached, current
        with suppress(Exception):  # a kill can leave any of the node's own files unreadable
            stamps = read_json(Path(self.output_dir(), _STAMPS))
            return True, stamps == file_stamps(self.result.outputs.get())
        return True, False

    def report_loss(self, message: str) -> None:
        """For a node that has not lived to say what stopped it."""
        if not self.failure_report.exists():
            with log_subject(self.subject):
                self._report(TractrelError(message))

    def report_kill(self) -> None:
        """For a node whose worker has died."""
        self.report_loss(
            f"its process was killed while {self.interface.activity}, perhaps for lack of "
            "memory. Lower --nprocs; the same command resumes."
        )

    def _report(self, error: BaseException) -> None:
        message = str(error)
        if not isinstance(error, TractrelError):
            activity = self.interface.activity
            message = f"{type(error).__name__} while {activity}: {error}. Details are in logs/."
        log.error(message)
        with suppress(OSError):  # the fault may be a full disk
            write_json(
                self.failure_report,
                {
                    "Message": message,
                    "ExitCode": getattr(error, "exit_code", 1),
                    "Traceback": "".join(traceback.format_exception(error)),
                },
            )


def file_stamps(ports: Any) -> dict[str, list[int]]:
    """The size and time of every file that these inputs or outputs name."""
    files = (path for path in paths_in(ports) if path.is_file() or is_folder_file(path))
    return {str(path): list(size_and_time(path)) for path in files}
