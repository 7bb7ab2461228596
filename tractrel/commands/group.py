"""The group level. It reads only what the participant level wrote."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from tractrel.anatomy.verdict import ABSENT
from tractrel.bids.derivatives import check_writable_places, describe_dataset
from tractrel.bids.records import Record, steps_that_ran
from tractrel.commands.meta import run_meta
from tractrel.commands.run_log import start_log
from tractrel.commands.settings import Settings
from tractrel.engine.execution import Execution, new_run
from tractrel.engine.graph import set_inputs
from tractrel.errors import UsageError
from tractrel.group.comparability import shared_methods
from tractrel.group.exclusions import Exclusions
from tractrel.group.harmonising import require_harmonisable
from tractrel.group.inference import tested_stage
from tractrel.group.pairs import count_parts
from tractrel.group.pooled import Pooled
from tractrel.group.record import GROUP_DIR, group_folder, read_group_record
from tractrel.group.sites import read_sites
from tractrel.group.tables import GroupTables
from tractrel.group.testing import chosen_keys
from tractrel.reports.group import write_group_page
from tractrel.runtime.progress import log
from tractrel.workflows.group import init_group_wf
from tractrel.workflows.methods import methods_paragraph


def run_group(settings: Settings, *, dry_run: bool = False) -> None:
    out_dir, selection, analysis = settings.out_dir, settings.selection, settings.analysis
    # When it only merges, the group level has no BIDS folder, and any folder may stand there.
    elsewhere = analysis.merge or analysis.meta
    inputs = [root for root in selection.roots if not (elsewhere and root == out_dir)]
    check_writable_places(inputs, out_dir, settings.resources.work_dir)
    if analysis.meta:
        run_meta(
            out_dir / GROUP_DIR / "meta",
            out_dir / "meta.html",
            analysis,
            settings.seed,
            dry_run=dry_run,
        )
        return
    sites = read_sites(out_dir, analysis.merge, selection.participants, selection.sessions)
    table = selection.bids_dir / "participants.tsv"
    pooled = Pooled(
        sites, table if table.exists() and sites[0].folder == out_dir.resolve() else None
    )
    bundles = sites[0].methods["Atlas"]["Bundles"]
    pooled = replace(
        pooled, exclusions=Exclusions.read(analysis.exclude, pooled.all_scans, bundles)
    )
    variables = pooled.variables(analysis)
    if analysis.harmonise:
        require_harmonisable(pooled.cohort, variables)
    stages = (stage for chunk in pooled.chunks("bundles") for stage in chunk["stage"].unique())
    stage = tested_stage(stages, analysis.stage)
    if unknown := sorted(set(analysis.bundles) - bundles.keys()):
        raise UsageError(f"{out_dir} has no results for the bundle {unknown[0]}. Check --bundles.")
    # All this now, and not after hours of comparing.
    columns = (name for chunk in pooled.chunks("bundles") for name in chunk.filter(regex="^mean_"))
    scalars = sorted({name.removeprefix("mean_") for name in columns}) if analysis.scalars else []
    chosen_keys(pd.DataFrame({"bundle": "", "scalar": scalars}), replace(analysis, bundles=()))
    for folder in analysis.compare_with:
        read_group_record(group_folder(folder))
    cohort = pooled.cohort
    summary = f"{len(cohort.scans)} scans of {cohort.n_people} people from {len(sites)} folder(s)"
    if variables.test:
        summary += f"; testing {variables.test} on the {stage} stage"
        summary += f", adjusted for {', '.join(variables.covariates) or 'nothing'}"
    if dry_run:
        print(summary)
        return

    scans, record = _with_streamlines(pooled, out_dir), _record(pooled, settings)
    sizes = map(len, (scans, record["Parameters"]["labelers"], record["Atlas"]["Bundles"]))
    run = new_run(settings.resources, count_parts(*sizes))
    describe_dataset(out_dir, None)
    log_dir = start_log(settings, run)
    log.info(summary)
    study = GroupTables(pooled, variables, analysis, settings.seed, stage, record)
    workflow = init_group_wf(study, list(scans), record)
    set_inputs(
        workflow,
        tractograms=[each.template_tractograms for each in scans.values()],
        absent=list(map(_absent, scans.values())),
        out_dir=out_dir,
    )
    Execution(workflow, settings.resources, run).run(log_dir).raise_failure()
    page = write_group_page(out_dir, methods_paragraph)
    log.info("Done: %s, with its tables in %s", page, out_dir / GROUP_DIR)


def _with_streamlines(pooled: Pooled, out_dir: Path) -> dict[tuple[str, ...], Record]:
    """By person, session and run. Another site may have sent none."""
    found = {}
    for site in pooled.sites:
        for record in site.records:
            if site.folder == out_dir.resolve() or record.has_streamlines:
                person, *visit = record.scan.columns.values()
                found[(site.prefix + person, *visit)] = record
    return found


def _absent(record: Record) -> list[str]:
    return [
        f"{labeler}:{name}"
        for labeler in record.content["Parameters"]["labelers"]
        for name, judged in record.verdicts(labeler).items()
        if judged["Verdict"] == ABSENT
    ]


def _record(pooled: Pooled, settings: Settings) -> dict[str, Any]:
    records, first = [record for site in pooled.sites for record in site.records], pooled.sites[0]
    return shared_methods({str(site.folder): site.methods for site in pooled.sites}) | {
        "Sources": [site.folder.as_uri() for site in pooled.sites],
        "OwnPrefix": first.prefix if first.folder == settings.out_dir.resolve() else None,
        "RandomSeed": settings.seed,
        "Ran": steps_that_ran(records) if records else first.methods["Ran"],
    }
