"""Running a workflow, and learning what failed."""

import shutil
import time
import uuid
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from nipype.pipeline.engine import Workflow

from tractrel.errors import TractrelError
from tractrel.io.files import read_json, write_json, writing
from tractrel.runtime.progress import log
from tractrel.version import __version__
from tractrel.workflows.nodes import Run
from tractrel.workflows.plugins import choose_plugin, quieten_nipype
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


def execute(
    workflow: Workflow, resources: Resources, run: Run, log_dir: Path | None = None
) -> list[Failure]:
    """Run every node that can run. Failures are returned, and their details copied to `log_dir`."""
    quieten_nipype()
    with writing(resources.work_dir):
        run.messages_dir.mkdir(parents=True)
    if resources.write_graph:
        _write_graph(workflow, log_dir or run.messages_dir)
    try:
        with writing(resources.work_dir):
            workflow.run(choose_plugin(workflow, resources))
    except Exception as error:  # Nipype raises the first fault again once all else has run
        log.debug("The workflow ended with: %s", error)
        reports = [read_json(path) for path in sorted(run.messages_dir.glob("failure_*.json"))]
        if log_dir:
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
