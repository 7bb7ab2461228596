"""Running a workflow, and learning what finished and what failed."""

import hashlib
import shutil
import time
import uuid
from contextlib import suppress
from copy import deepcopy
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import networkx
from nipype import config
from nipype.pipeline.engine import Workflow
from nipype.pipeline.engine.utils import generate_expanded_graph, merge_dict

from tractrel.engine.node import Run, StepNode
from tractrel.engine.plugins import choose_plugin, quieten_nipype
from tractrel.engine.resources import Resources
from tractrel.errors import TractrelError
from tractrel.io.files import read_json, writing
from tractrel.runtime.progress import log

_MAX_DEFAULT_THREADS = 8


@dataclass(frozen=True)
class Failure:
    subjects: frozenset[str]  # all that it stopped; empty if that is not known
    message: str
    exit_code: int
    source: str = ""  # the subject of the node that failed

    def as_error(self) -> TractrelError:
        error = TractrelError(self.message)
        error.exit_code = self.exit_code
        return error


@dataclass(frozen=True)
class Results:
    outputs: dict[str, dict[str, Any]]  # of the last node, for each subject that finished
    failures: list[Failure]

    def raise_failure(self) -> None:
        if self.failures:
            raise self.failures[0].as_error()


def new_run(resources: Resources, n_scans: int) -> Run:
    """By default, CPUs go to running scans side by side, and what is left to threads."""
    share = min(max(resources.nprocs // max(n_scans, 1), 1), _MAX_DEFAULT_THREADS)
    threads = resources.omp_nthreads or share
    if not resources.plugin_file:
        threads = min(threads, resources.nprocs)
    run_id = f"{time.strftime('%Y%m%d-%H%M%S')}_{uuid.uuid4().hex[:8]}"
    return Run(run_id, resources.work_dir / "runs" / run_id, threads, log.level)


class Execution:
    """A workflow's steps as one flat graph, each with a folder named after all that precedes it.

    `Workflow.run` would give a node the same folder whatever its settings, so that runs which
    share a work folder would overwrite each other.
    """

    def __init__(self, workflow: Workflow, resources: Resources, run: Run) -> None:
        quieten_nipype()
        self._workflow, self._resources, self._run = workflow, resources, run
        self._graph = generate_expanded_graph(workflow._create_flat_graph())
        self._config = merge_dict(deepcopy(config._sections), {"execution": self._options()})
        lineages: dict[StepNode, str] = {}
        self._states: dict[StepNode, str] = {}
        for index, node in enumerate(networkx.topological_sort(self._graph)):
            inputs, stamped = _hashed_inputs(node), node.inputs.get_hashval("timestamp")[1]
            lineages[node] = self._digest(node, inputs, lineages)
            self._states[node] = self._digest(node, stamped, self._states)
            ending = run.id if node.interface.always_run else lineages[node][:8]
            folder = resources.work_dir / "steps" / node.subject / f"{node.name}_{ending}"
            node.enlist(run, folder, uuid.uuid4().hex)
            node.config, node.index, node.base_dir = self._config, index, str(resources.work_dir)
        workflow._configure_exec_nodes(self._graph)

    def _options(self) -> dict[str, Any]:
        return {
            "crashdump_dir": str(self._run.messages_dir),
            "crashfile_format": "txt",
            "create_report": False,
            "poll_sleep_duration": 2 if self._resources.plugin_file else 0.1,
            "remove_unnecessary_outputs": False,
            "stop_on_first_crash": False,
            "hash_method": "timestamp",
        }

    def _digest(self, node: StepNode, own: object, upstream: dict[StepNode, str]) -> str:
        sources = sorted(
            (upstream[source], sorted(edge["connect"]))
            for source, _, edge in self._graph.in_edges(node, data=True)
        )
        return hashlib.sha256(repr([own, sources]).encode()).hexdigest()

    def _last_nodes(self) -> list[StepNode]:
        return [node for node in self._graph if not self._graph.out_degree(node)]

    def sign(self, port: str) -> dict[str, str]:
        """Give each subject's last node a digest of all code, settings and files that feed it."""
        for node in self._last_nodes():
            node.set_input(port, self._states[node])
        return {node.subject: self._states[node] for node in self._last_nodes()}

    @property
    def memory_gb(self) -> float:
        """What its steps need if they run one at a time."""
        return max(node.mem_gb for node in self._graph)

    def run(self, log_dir: Path | None = None, *, serially: bool = False) -> Results:
        """Run every node that can run. The details of failures are copied to `log_dir`."""
        quieten_nipype()
        resources, messages_dir = self._resources, self._run.messages_dir
        with writing(resources.work_dir):
            messages_dir.mkdir(parents=True, exist_ok=True)
        if resources.write_graph:
            log.info("The graph is in %s", draw(self._workflow, log_dir or messages_dir))
        resources = replace(resources, nprocs=1) if serially else resources
        try:
            with writing(resources.work_dir):
                plugin = choose_plugin(self._graph, resources, self._run.threads)
                plugin.run(self._graph, config=self._config)
        except Exception as error:  # Nipype raises the first fault again once all else has run
            log.debug("The workflow ended with: %s", error)
            return self._results(self._failures(error), log_dir)
        return self._results([], log_dir)

    def lost(self, error: Exception, log_dir: Path) -> Results:
        """After the death of the process that ran it `serially`."""
        stopped: set[StepNode] = set()
        for node in networkx.topological_sort(self._graph):  # as Nipype runs them
            if node.failure_report.exists():
                stopped |= networkx.descendants(self._graph, node)
            elif not (node in stopped or node.receipt.exists()):
                node.report_kill()
                break
        return self._results(self._failures(error), log_dir)

    def _results(self, failures: list[Failure], log_dir: Path | None) -> Results:
        outputs = self._outputs()
        for node in self._graph:
            node.receipt.unlink(missing_ok=True)
            if node.interface.always_run:  # no later run could reuse it
                folder = Path(node.output_dir())
                shutil.rmtree(folder, ignore_errors=True)
                folder.with_name(f".{folder.name}.lock").unlink(missing_ok=True)
        if failures and log_dir:
            with suppress(OSError):  # the fault may be a full disk
                others = shutil.ignore_patterns("*.done")  # the receipts of other graphs
                shutil.copytree(self._run.messages_dir, log_dir, ignore=others, dirs_exist_ok=True)
        return Results(outputs, failures)

    def _outputs(self) -> dict[str, dict[str, Any]]:
        outputs = {}
        for node in self._last_nodes():
            with suppress(Exception):  # it did not run, or did not finish
                outputs[node.subject] = node.result.outputs.get()
        return outputs

    def _failures(self, error: Exception) -> list[Failure]:
        failures = []
        for node in sorted(self._graph, key=lambda node: node.failure_report):
            if node.failure_report.exists():
                report = read_json(node.failure_report)
                stopped = {node, *networkx.descendants(self._graph, node)}
                subjects = frozenset(each.subject for each in stopped)
                failures.append(
                    Failure(subjects, report["Message"], report["ExitCode"], node.subject)
                )
        cause = str(error).strip().splitlines()[-1:] or [type(error).__name__]
        return failures or [Failure(frozenset(), cause[0], getattr(error, "exit_code", 1))]


def _hashed_inputs(node: StepNode) -> list[tuple[str, Any]]:
    inputs = node.inputs
    return [
        (name, value)
        for name, value in sorted(inputs.get_traitsfree().items())
        if not inputs.trait(name).nohash
    ]


def draw(workflow: Workflow, folder: Path) -> str:
    """Nipype's picture of the graph, or its source where Graphviz is not installed."""
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
    kind = "svg" if shutil.which("dot") else "dot"
    return workflow.write_graph(str(folder / "graph.dot"), graph2use="colored", format=kind)
