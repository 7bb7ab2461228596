"""Nipype's plugins for clusters, made to notice a job that was lost."""

import getpass
import math
import os
import re
import subprocess
import time
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

from nipype.pipeline.plugins.base import SGELikeBatchManagerBase

from tractrel.engine.node import StepNode

# A network file system can take this long to show what another machine has written.
PATIENCE_S = 60.0
_ENDED_BY_SLURM = ("CANCELLED", "OUT_OF_MEMORY", "TIMEOUT", "NODE_FAIL", "PREEMPTED", "FAILED")


def scheduler_plugin(kind: type, arguments: dict[str, Any], nodes: Iterable[StepNode]) -> Any:
    if not issubclass(kind, SGELikeBatchManagerBase):
        return kind(plugin_args=arguments)
    plugin = type(kind.__name__, (_ByReceipt, kind), {})(plugin_args=arguments)
    if kind.__name__ == "SLURMPlugin":
        os.environ.setdefault("LOGNAME", getpass.getuser())  # Nipype names its jobs after it
        plugin.ending_of = _slurm_ending
        for node in nodes:
            asked = f"{arguments.get('sbatch_args', '')} {plugin._template}"
            node.plugin_args = {"sbatch_args": slurm_request(node.n_procs, node.mem_gb, asked)}
    return plugin


def slurm_request(n_cpus: int, memory_gb: float, asked: str) -> str:
    """What a step needs, less what the user has `asked` for already."""
    has_cpus = re.search(r"(^|\s)(--cpus-per-task|-c[\s\d])", asked)
    has_memory = re.search(r"(^|\s)--mem(-per-\w+)?[=\s]", asked) or any(
        name.startswith("SBATCH_MEM_PER_") for name in os.environ
    )
    cpus, memory = f"--cpus-per-task={n_cpus}", f"--mem={math.ceil(memory_gb * 1024)}M"
    return " ".join(text for text, has in ((cpus, has_cpus), (memory, has_memory)) if not has)


def _slurm_ending(job: int) -> str | None:
    """How the job ended, if Slurm still knows, and if that was badly."""
    with suppress(OSError):
        command = ["squeue", "--noheader", "--states=all", "--format=%T", f"--jobs={job}"]
        state = subprocess.run(command, capture_output=True, text=True, check=False).stdout.strip()
        return state if state in _ENDED_BY_SLURM else None
    return None


class _ByReceipt(SGELikeBatchManagerBase):
    """Nipype takes any result in a node's folder for the job's, though it be an earlier run's.

    Here a job has finished only if its node has left a receipt for this very run.
    """

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self._nodes: dict[int, StepNode] = {}
        self._deadlines: dict[int, float] = {}

    def ending_of(self, job: int) -> str | None:
        return None

    def _submit_job(self, node: StepNode, updatehash: bool = False) -> int:
        job = super()._submit_job(node, updatehash)
        self._nodes[job] = node
        return job

    def _get_result(self, job: int) -> dict[str, Any] | None:
        node = self._nodes[job]
        if job not in self._deadlines:
            if self._is_pending(job):
                return None
            self._deadlines[job] = time.monotonic() + PATIENCE_S
        # Listing a folder makes a network file system look again.
        written = set(node.receipt.parent.iterdir())
        if node.receipt in written:
            return {"result": None, "traceback": None}
        if node.failure_report not in written:
            ending = self.ending_of(job)
            if not ending and time.monotonic() < self._deadlines[job]:
                return None
            node.report_loss(
                f"its job {job} was killed or lost while {node.interface.activity}"
                f"{f' ({ending})' if ending else ''}. If the job's output, under the work "
                "folder, speaks of memory or time, ask for more. The same command resumes."
            )
        return {"result": None, "traceback": [f"The job {job} failed"]}

    def _report_crash(self, node: StepNode, result: dict[str, Any]) -> str:
        node.report_loss("".join(result["traceback"]).strip().rpartition("\n")[2])
        return str(node.failure_report)
