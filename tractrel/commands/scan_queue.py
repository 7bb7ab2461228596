"""Finishing a study's scans one after another, so that memory and disk do not grow with it."""

import shutil
import time
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path
from typing import NamedTuple

from tractrel.commands.settings import Settings
from tractrel.derivatives.input_stamps import is_published
from tractrel.derivatives.levels import MINIMAL
from tractrel.derivatives.records import INPUT_FAULT, RUN_FAULT
from tractrel.engine.execution import Execution, Failure, draw
from tractrel.engine.graph import Workflow
from tractrel.engine.lanes import Ending, Job, Lanes
from tractrel.engine.node import Run
from tractrel.errors import BadDataError, TractrelError
from tractrel.inputs.bids.scan import Scan
from tractrel.io.files import write_text
from tractrel.reports.participant import write_participant_page
from tractrel.runtime.progress import Forecast, log
from tractrel.workflows.participant import planned_methods


class ScanFailure(NamedTuple):
    message: str
    fault: str


class ScanQueue:
    """Each scan gets a graph of its own when a lane is free, and its page when it is done.

    `build` makes the graph of some scans. Those that are `standing` have earlier results.
    """

    def __init__(
        self,
        settings: Settings,
        scans: Sequence[Scan],
        build: Callable[[Sequence[Scan]], Workflow],
        run: Run,
        log_dir: Path,
        standing: Collection[str],
    ) -> None:
        self._settings, self._build, self._run, self._log_dir = settings, build, run, log_dir
        self._scans, self._standing, self._n_up_to_date = scans, set(standing), 0
        self._scans_left = Counter(scan.id.subject for scan in scans)
        self._n_lanes = max(settings.resources.nprocs // run.threads, 1)
        self._forecast = Forecast(self._n_lanes)
        self._under_way: dict[Execution, Sequence[Scan]] = {}
        self._paragraphs: dict[str, None] = {}
        self.failed: dict[str, ScanFailure] = {}
        self.with_page: set[str] = set()  # people whose page shows all that has finished

    def finish(self) -> None:
        """One scan's fault stops no other, and goes into `failed`."""
        resources, n_lanes, waiting = self._settings.resources, self._n_lanes, list(self._scans)
        if resources.write_graph and waiting:
            log.info("The graph is in %s", draw(self._build(waiting), self._log_dir))
        # A scheduler needs all jobs at once, and spare lanes can only serve the branches of a scan.
        as_one = bool(resources.plugin_file) or len(waiting) < n_lanes
        with Lanes(1 if as_one else n_lanes, resources.memory_gb, self._log_dir) as lanes:
            while waiting:
                batch, waiting = (waiting, []) if as_one else ([self._take_from(waiting)], waiting)
                if job := self._job(batch):
                    for ending in lanes.start(job):
                        self._account_for(ending)
            for ending in lanes.drain():
                self._account_for(ending)
        if self._n_up_to_date:
            log.info("%d of %d scans are up to date.", self._n_up_to_date, len(self._scans))

    def _take_from(self, waiting: list[Scan]) -> Scan:
        """A person's second scan would only wait for the first to register their T1w."""
        busy = {scan.id.subject for batch in self._under_way.values() for scan in batch}
        return waiting.pop(next((i for i, s in enumerate(waiting) if s.id.subject not in busy), 0))

    def _job(self, scans: Sequence[Scan]) -> Job | None:
        """None if all of them are up to date."""
        out_dir, workflow = self._settings.out_dir, self._build(scans)
        if new := [text for text in planned_methods(workflow) if text not in self._paragraphs]:
            self._paragraphs |= dict.fromkeys(new)
            write_text(self._log_dir / "planned-methods.md", "\n\n".join(self._paragraphs) + "\n")
        resources = replace(self._settings.resources, write_graph=False)
        execution = Execution(workflow, resources, self._run)
        signatures = execution.sign("signature")
        if self._settings.level == MINIMAL:  # no work folder remembers what is done
            due = [s for s in scans if not is_published(out_dir, s.id, signatures[s.id.stem])]
            if len(due) < len(scans):
                self._n_up_to_date += len(scans) - len(due)
                for scan in (each for each in scans if not any(each is s for s in due)):
                    self._leave(scan)
                return self._job(due) if due else None
        self._under_way[execution] = scans
        return Job(execution, partial(_write_pages, out_dir, {scan.id.subject for scan in scans}))

    def _account_for(self, ending: Ending) -> None:
        scans, results = self._under_way.pop(ending.job.execution), ending.results
        people = {scan.id.subject for scan in scans}
        self.with_page = self.with_page | people if ending.followed_up else self.with_page - people
        if not (results.failures or scans[0].id.stem in self._standing):
            self._forecast.count(time.monotonic())
        killed = ScanFailure(f"its process was killed. See logs/{self._log_dir.name}.", RUN_FAULT)
        for scan in scans:
            if (stem := scan.id.stem) not in results.outputs:
                causes = (f for f in results.failures if stem in f.subjects or not f.subjects)
                self.failed[stem] = next(map(_as_scan_failure, causes), killed)
            self._leave(scan)
        self._tell_progress()

    def _leave(self, scan: Scan) -> None:
        self._scans_left[scan.id.subject] -= 1
        self._standing.discard(scan.id.stem)
        if self._settings.level == MINIMAL and scan.id.stem not in self.failed:
            self._remove_work(scan)

    def _remove_work(self, scan: Scan) -> None:
        """The scan's last step has removed the others. Other sessions may need the T1w's."""
        steps, person = self._settings.resources.work_dir / "steps", f"sub-{scan.id.subject}"
        shutil.rmtree(steps / scan.id.stem, ignore_errors=True)
        selection = self._settings.selection
        has_failed = any(stem.partition("_")[0] == person for stem in self.failed)
        has_more = self._scans_left[scan.id.subject] or selection.sessions or selection.filter_file
        if not (has_failed or has_more):
            for folder in steps.glob(f"{person}_anat-*"):
                shutil.rmtree(folder, ignore_errors=True)

    def _tell_progress(self) -> None:
        if not (n_left := self._scans_left.total()):
            return
        n_done = len(self._scans) - n_left - len(self.failed)
        text = f"{n_done} of {len(self._scans)} scans are done"
        text += f", and {len(self.failed)} failed." if self.failed else "."
        # One that has results may take a second or the whole time.
        if not self._standing and (seconds := self._forecast.seconds_for(n_left)):
            end = datetime.now() + timedelta(seconds=seconds)
            day = "" if end.date() == datetime.now().date() else f" on {end:%A}"
            text += f" The run should end at about {end:%H:%M}{day}."
        log.info(text)


def _write_pages(out_dir: Path, people: Collection[str]) -> bool:
    """A page that cannot be written is tried again, and reported, at the end of the run."""
    try:
        for subject in sorted(people):
            write_participant_page(out_dir, subject)
    except TractrelError:
        return False
    return True


def _as_scan_failure(failure: Failure) -> ScanFailure:
    """A step refuses a person's files as bad data. Bad data in the atlas is not their fault."""
    is_refusal = failure.exit_code == BadDataError.exit_code and failure.source.startswith("sub-")
    return ScanFailure(failure.message, INPUT_FAULT if is_refusal else RUN_FAULT)
