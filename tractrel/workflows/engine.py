"""Running a workflow here or through a scheduler, and learning what failed."""

import getpass
import logging
import math
import multiprocessing
import os
import shutil
import signal
import threading
import time
import uuid
from concurrent.futures import Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import yaml
from nipype.pipeline import plugins
from nipype.pipeline.engine import Node, Workflow

from tractrel.errors import TractrelError, UsageError
from tractrel.io.files import read_json, read_text, reading, write_json, writing
from tractrel.runtime.environment import calm_garbage_collector
from tractrel.runtime.progress import log
from tractrel.version import __version__
from tractrel.workflows.nodes import Run
from tractrel.workflows.settings import Resources, Settings

_MAX_DEFAULT_THREADS = 8


@dataclass(frozen=True)
class Failure:
    scans: list[str]
    message: str
    exit_code: int

    def as_error(self) -> TractrelError:
        error = TractrelError(self.message)
        error.exit_code = self.exit_code
        return error


def new_run(resources: Resources, n_branches: int, out_dir: Path | None = None) -> Run:
    """By default, CPUs go to running scans side by side, and what is left to threads."""
    share = min(max(resources.nprocs // max(n_branches, 1), 1), _MAX_DEFAULT_THREADS)
    threads = resources.omp_nthreads or share
    if not resources.plugin_file:
        threads = min(threads, resources.nprocs)
    run_id = f"{time.strftime('%Y%m%d-%H%M%S')}_{uuid.uuid4().hex[:8]}"
    return Run(run_id, resources.work_dir / "runs" / run_id, threads, log.level, out_dir)


def start_log(settings: Settings, run: Run) -> Path:
    """This run's folder under `logs/`, with its settings."""
    folder = settings.out_dir / "logs" / run.id
    write_json(folder / "settings.json", {"Version": __version__, **asdict(settings)})
    return folder


def new_workflow(name: str, resources: Resources, run: Run) -> Workflow:
    workflow = _Workflow(name, base_dir=str(resources.work_dir))
    workflow.config = {
        "execution": {
            "crashdump_dir": str(run.messages_dir),
            "crashfile_format": "txt",
            "create_report": False,
            "poll_sleep_duration": 2 if resources.plugin_file else 0.1,
            "remove_unnecessary_outputs": False,
            "stop_on_first_crash": False,
            "hash_method": "timestamp",
        }
    }
    return workflow


class _Workflow(Workflow):
    def _write_report_info(self, *_: Any) -> None:
        """Nipype's live web page would be written by every job that shares the work folder."""


def read_plugin(path: Path) -> tuple[str, dict[str, Any]]:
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


def execute(workflow: Workflow, resources: Resources, run: Run, log_dir: Path) -> list[Failure]:
    """Run every node that can run. Failures are returned, and their details put in `log_dir`."""
    _quieten_nipype()
    with writing(resources.work_dir):
        run.messages_dir.mkdir(parents=True)
    if resources.write_graph:
        _write_graph(workflow, log_dir)
    try:
        with writing(resources.work_dir):
            workflow.run(_plugin(workflow, resources))
    except Exception as error:  # Nipype raises the first fault again once all else has run
        log.debug("The workflow ended with: %s", error)
        reports = [read_json(path) for path in sorted(run.messages_dir.glob("failure_*.json"))]
        if log_dir != run.messages_dir:
            with suppress(OSError):  # the fault may be a full disk
                shutil.copytree(run.messages_dir, log_dir, dirs_exist_ok=True)
        cause = str(error).strip().splitlines()[-1:] or [type(error).__name__]
        found = [Failure(each["Scans"], each["Message"], each["ExitCode"]) for each in reports]
        return found or [Failure([], cause[0], getattr(error, "exit_code", 1))]
    finally:
        for node in workflow._get_all_nodes():
            if node.overwrite:  # no later run could reuse it
                folder = resources.work_dir / workflow.name / node.name
                shutil.rmtree(folder, ignore_errors=True)
                folder.with_name(f".{node.name}.lock").unlink(missing_ok=True)
    return []


def _write_graph(workflow: Workflow, log_dir: Path) -> None:
    with writing(log_dir):
        log_dir.mkdir(parents=True, exist_ok=True)
    kind = "svg" if shutil.which("dot") else "dot"
    written = workflow.write_graph(str(log_dir / "graph.dot"), graph2use="colored", format=kind)
    log.info("The graph is in %s", written)


def _plugin(workflow: Workflow, resources: Resources) -> Any:
    if resources.plugin_file:
        name, arguments = read_plugin(resources.plugin_file)
        if name == "MultiProc":
            return _LocalPlugin(
                {"n_procs": resources.nprocs, "memory_gb": resources.memory_gb} | arguments
            )
        if name == "SLURM":
            os.environ.setdefault("LOGNAME", getpass.getuser())  # Nipype names its jobs after it
            for node in workflow._get_all_nodes():
                request = f" --cpus-per-task={node.n_procs} --mem={math.ceil(node.mem_gb * 1024)}M"
                node.plugin_args = {"sbatch_args": request}
        return getattr(plugins, f"{name}Plugin")(plugin_args=arguments)
    if resources.nprocs == 1:
        return plugins.LinearPlugin()
    return _LocalPlugin({"n_procs": resources.nprocs, "memory_gb": resources.memory_gb})


class _LocalPlugin(plugins.MultiProcPlugin):
    """MultiProc, which as it comes waits forever for a worker that the kernel has killed.

    Here each worker has a pool of its own, so that its death costs only the node that it ran.
    """

    def __init__(self, arguments: dict[str, Any]) -> None:
        super().__init__(arguments | {"raise_insufficient": False, "mp_context": "spawn"})
        self._idle: list[ProcessPoolExecutor] = []

    def _submit_job(self, node: Node, updatehash: bool = False) -> int:
        worker = self._idle.pop() if self._idle else _new_worker()
        self._taskid += 1
        task = self._taskid

        def finish(future: Future[dict[str, Any]]) -> None:
            if isinstance(future.exception(), BrokenProcessPool):
                log.error("%s was killed, perhaps for lack of memory. Lower --nprocs.", node.name)
            else:
                self._idle.append(worker)
            lost = {"result": None, "traceback": [f"{node.name}: {future.exception()}"]}
            self._taskresult[task] = lost if future.exception() else future.result()

        self._task_obj[task] = worker.submit(plugins.multiproc.run_node, node, updatehash, task)
        self._task_obj[task].add_done_callback(finish)
        return task

    def _sort_jobs(self, jobids: Any, scheduler: Any = None) -> list[int]:
        """Scan by scan, so that a run that is cut short leaves finished scans."""
        return sorted(jobids, key=lambda job: self.procs[job].name)

    def _postrun_check(self) -> None:
        for worker in (self.pool, *self._idle):
            worker.shutdown()


def _new_worker() -> ProcessPoolExecutor:
    return ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _start_worker)


def _start_worker() -> None:
    def end_with_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=end_with_parent, daemon=True).start()
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # end at once, and without a traceback
    calm_garbage_collector()
    _quieten_nipype()


def _quieten_nipype() -> None:
    """Steps report their own progress and faults."""
    for name in ("workflow", "interface", "utils"):
        logging.getLogger(f"nipype.{name}").setLevel(logging.CRITICAL)
