"""Choosing how Nipype runs the nodes: here, in worker processes, or through a scheduler."""

import logging
from collections.abc import Iterable
from concurrent.futures import Future
from concurrent.futures.process import BrokenProcessPool
from pathlib import Path
from typing import Any

import yaml
from nipype.pipeline import plugins

from tractrel.engine.node import StepNode
from tractrel.engine.resources import Resources
from tractrel.engine.schedulers import scheduler_plugin
from tractrel.errors import UsageError
from tractrel.io.files import read_text, reading
from tractrel.runtime.processes import Workers


def read_plugin(path: Path) -> tuple[str, dict[str, Any]]:
    """The name and the arguments of the Nipype plugin in a `--use-plugin` file."""
    with reading(path, "YAML", yaml.YAMLError):
        content = yaml.safe_load(read_text(path))
    name = content.get("plugin") if isinstance(content, dict) else None
    if not hasattr(plugins, f"{name}Plugin") or not isinstance(
        content.get("plugin_args") or {}, dict
    ):
        raise UsageError(
            f"{path}: names no Nipype plugin. Write, for example, `plugin: SLURM`, "
            "and its options under `plugin_args`."
        )
    if str(name).endswith("Graph") or name == "CondorDAGMan":
        raise UsageError(
            f"{path}: the {name} plugin returns before its jobs end, so tractrel could not tell "
            "what failed. Use the plugin that waits, such as SLURM or SGE, or a job array."
        )
    return str(name), content.get("plugin_args") or {}


def choose_plugin(nodes: Iterable[StepNode], resources: Resources, threads: int) -> Any:
    if resources.plugin_file:
        name, arguments = read_plugin(resources.plugin_file)
        if name == "MultiProc":
            return _LocalPlugin(
                {"n_procs": resources.nprocs, "memory_gb": resources.memory_gb} | arguments
            )
        return scheduler_plugin(getattr(plugins, f"{name}Plugin"), arguments, nodes)
    # Where each step takes every CPU, workers would only cost their start.
    if resources.nprocs == 1 or (threads == resources.nprocs and not resources.omp_nthreads):
        return plugins.LinearPlugin()
    return _LocalPlugin({"n_procs": resources.nprocs, "memory_gb": resources.memory_gb})


class _LocalPlugin(plugins.MultiProcPlugin):
    """MultiProc, which as it comes waits forever for a worker that the kernel has killed.

    Here each worker has a pool of its own, so that its death costs only the node that it ran.
    """

    def __init__(self, arguments: dict[str, Any]) -> None:
        super().__init__(arguments | {"raise_insufficient": False, "mp_context": "spawn"})
        self._idle: list[Workers] = []

    def _submit_job(self, node: StepNode, updatehash: bool = False) -> int:
        worker = self._idle.pop() if self._idle else Workers(1)
        self._taskid += 1
        task, name = self._taskid, f"{node.subject}: {node.name}"

        def finish(future: Future[dict[str, Any]]) -> None:
            if isinstance(future.exception(), BrokenProcessPool):
                node.report_kill()
            else:
                self._idle.append(worker)
            lost = {"result": None, "traceback": [f"{name}: {future.exception()}"]}
            self._taskresult[task] = lost if future.exception() else future.result()

        self._task_obj[task] = worker.submit(_run_node, node, updatehash, task)
        self._task_obj[task].add_done_callback(finish)
        return task

    def _sort_jobs(self, jobids: Any, scheduler: Any = None) -> list[int]:
        """Scan by scan, so that a run that is cut short leaves finished scans."""
        return sorted(jobids, key=lambda job: self.procs[job].subject)

    def _postrun_check(self) -> None:
        for worker in (self.pool, *self._idle):
            worker.shutdown()


def _run_node(node: StepNode, updatehash: bool, task: int) -> dict[str, Any]:
    quieten_nipype()
    return plugins.multiproc.run_node(node, updatehash, task)


def quieten_nipype() -> None:
    """Steps report their own progress and faults."""
    for name in ("workflow", "interface", "utils"):
        logging.getLogger(f"nipype.{name}").setLevel(logging.CRITICAL)
