"""Steps as Nipype nodes."""

import hashlib
import logging
import time
import traceback
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from nipype.interfaces.base import DynamicTraitedSpec, SimpleInterface, TraitedSpec, traits
from nipype.interfaces.io import add_traits
from nipype.pipeline.engine import Node, Workflow

from tractrel.bids.records import withdraw
from tractrel.bids.scan import ScanId
from tractrel.errors import TractrelError
from tractrel.io.files import exclusive, write_json, writing
from tractrel.runtime.environment import configure_libraries
from tractrel.runtime.progress import log, log_subject, log_to_stderr
from tractrel.runtime.threads import thread_limit
from tractrel.version import __version__
from tractrel.workflows.step import FACTS, Files, Step


@dataclass(frozen=True)
class Run:
    """What all nodes of one run share. Nodes may run on other machines, so they report by file."""

    id: str
    messages_dir: Path
    threads: int
    log_level: int
    out_dir: Path | None  # where scans' earlier results must be withdrawn while they are redone


@dataclass(frozen=True)
class _Task:
    step: Step
    name: str
    subject: str
    scans: tuple[ScanId, ...]
    threads: int
    run: Run


class _Warnings(logging.Handler):
    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.messages: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        self.messages.append(record.getMessage())


class _Inputs(DynamicTraitedSpec):
    task = traits.Any(nohash=True)
    parameters = traits.Str()
    given = traits.Dict()


class _Outputs(TraitedSpec):
    files = traits.Dict()


class _StepInterface(SimpleInterface):
    input_spec = _Inputs
    output_spec = _Outputs

    def _run_interface(self, runtime: Any) -> Any:
        inputs = self.inputs.get()
        # What the user gave comes last, and wins over what a step made in its place.
        sources = [
            *(inputs[key] for key in sorted(inputs) if key.startswith("up")),
            inputs["given"],
        ]
        files = {role: Path(path) for source in sources for role, path in source.items()}
        made = _perform(self.inputs.task, files, Path(runtime.cwd))
        self._results["files"] = {role: str(path) for role, path in made.items()}
        return runtime


def _perform(task: _Task, files: Files, folder: Path) -> Files:
    configure_libraries()
    log_to_stderr(task.run.log_level)
    warnings, started = _Warnings(), time.monotonic()
    log.addHandler(warnings)
    with log_subject(task.subject), thread_limit(task.threads):
        try:
            log.log(logging.DEBUG if task.step.always_run else logging.INFO, task.step.activity)
            if task.run.out_dir and len(task.scans) == 1 and not task.step.always_run:
                withdraw(task.run.out_dir, task.scans[0], "unfinished")
            with writing(folder):
                outcome = task.step.run(files, folder)
            timing = {
                "Seconds": round(time.monotonic() - started, 1),
                "Warnings": warnings.messages,
            }
            write_json(folder / "facts.json", outcome.facts | timing)
            log.debug("%s took %.1f s", task.name, timing["Seconds"])
        except Exception as error:
            _report(task, error)
            raise
        finally:
            log.removeHandler(warnings)
    return outcome.files | {FACTS + task.name: folder / "facts.json"}


def _report(task: _Task, error: Exception) -> None:
    message, trace = str(error), traceback.format_exc()
    if not isinstance(error, TractrelError):
        message = (
            f"{type(error).__name__} while {task.step.activity}: {error}. Details are in logs/."
        )
    log.error(message)
    with suppress(OSError):  # the fault may be a full disk
        write_json(
            task.run.messages_dir / f"failure_{task.subject}_{task.name}.json",
            {
                "Scans": [scan.stem for scan in task.scans],
                "Message": message,
                "ExitCode": getattr(error, "exit_code", 1),
                "Traceback": trace,
            },
        )


class _StepNode(Node):
    def run(self, updatehash: bool = False) -> Any:
        # Jobs that share a work folder share the nodes of an atlas or of a person's anatomy.
        with exclusive(Path(self.output_dir())):
            return super().run(updatehash)

    def is_cached(self, rm_outdated: bool = False) -> tuple[bool, bool]:
        """Nipype trusts its hash file, but a kill or a scratch purge can leave that alone."""
        cached, current = super().is_cached(rm_outdated)
        if not (cached and current):
            return cached, current
        with suppress(Exception):
            if all(Path(path).exists() for path in self.result.outputs.files.values()):
                return True, True
        return True, False


class Branch:
    """The nodes of one scan, or those that several share, within a flat workflow."""

    def __init__(
        self, workflow: Workflow, run: Run, name: str, scans: Iterable[ScanId] = ()
    ) -> None:
        self._workflow, self._run, self.name, self._scans = workflow, run, name, tuple(scans)
        self.nodes: list[Node] = []

    def add(
        self,
        name: str,
        step: Step,
        given: Files | None = None,
        after: Iterable[Node | None] = (),
        extra_memory_gb: float = 0,
    ) -> Node:
        """A node that gets the `given` files and those made by the nodes that it comes `after`."""
        upstream = list(dict.fromkeys(node for node in after if node is not None))
        threads = self._run.threads if step.threaded else 1
        parameters = f"{__version__} {step!r} {sorted((given or {}).items())}"
        # Runs with other settings may share the work folder, and must not overwrite this node.
        lineage = [parameters, *(node.name for node in upstream), self._run.id * step.always_run]
        digest = hashlib.sha256(repr(lineage).encode()).hexdigest()[:8]
        interface = _StepInterface(
            task=_Task(step, name, self.name, self._scans, threads, self._run),
            parameters=parameters,
            given={role: str(path) for role, path in (given or {}).items()},
        )
        slots = [f"up{place:02}" for place in range(len(upstream))]
        add_traits(interface.inputs, slots)
        node = _StepNode(
            interface,
            name=f"{self.name}__{name}_{digest}".replace("+", "_and_"),
            n_procs=threads,
            mem_gb=step.memory_gb + extra_memory_gb,
            overwrite=step.always_run or None,
        )
        self._workflow.add_nodes([node])
        for slot, source in zip(slots, upstream, strict=True):
            self._workflow.connect(source, "files", node, slot)
        self.nodes.append(node)
        return node
