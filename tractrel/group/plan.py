"""Everything that can refuse a group analysis, before the hours that it may take."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from tractrel.derivatives.analysis import Analysis
from tractrel.derivatives.methods import merged_sentences
from tractrel.derivatives.people_copies import column_names, shared_columns
from tractrel.derivatives.people_tables import PeopleTables
from tractrel.errors import UsageError
from tractrel.group.design.variables import Variables
from tractrel.group.inference import require_answerable, tested_stage
from tractrel.group.load.assembly import assemble_study
from tractrel.group.load.measurements import testable_names
from tractrel.group.load.pooled import Pooled
from tractrel.group.load.protocols import PROTOCOL
from tractrel.group.load.sites import site_names
from tractrel.group.reliability.tool_comparison import ToolResults
from tractrel.group.tables import GroupTables
from tractrel.group.tests.outcomes import paired_bundles, require_known, require_nodes
from tractrel.inputs.bids.selection import Selection
from tractrel.io.digests import CheckedFiles
from tractrel.io.tables.user_tables import find_column, plain_name
from tractrel.statistics.design import SITE
from tractrel.steps.measure.science.profiles import N_NODES
from tractrel.trust import checking


def plan_study(
    out_dir: Path, selection: Selection, analysis: Analysis, seed: int, checked: CheckedFiles
) -> GroupTables:
    """Read the output folders and the tables of people, and hold the options against them."""
    with checking(selection.trust) as checks:
        pooled, variables, left_out = assemble_study(out_dir, selection, analysis, checked)
    _require_columns_of_all_sites(pooled, variables, analysis)
    analysis, variables = _only_what_may_travel(out_dir, analysis, variables)
    require_answerable(pooled.cohort, variables, analysis)
    stages = (stage for chunk in pooled.chunks("bundles") for stage in chunk["stage"].unique())
    stage, bundles = tested_stage(stages, analysis.stage), pooled.methods["Atlas"]["Bundles"]
    if unknown := sorted(set(analysis.bundles) - bundles.keys()):
        raise UsageError(f"{out_dir} has no results for the bundle {unknown[0]}. Check --bundles.")
    require_known("scalar", analysis.scalars, testable_names(pooled) if analysis.scalars else ())
    require_nodes(analysis, np.arange(N_NODES))
    if analysis.asymmetry:
        paired_bundles(bundles, analysis.bundles or bundles)
    others = [ToolResults.read(folder).folder for folder in analysis.compare_with]
    site_names([pooled.sites[0].folder, *others], "--compare-with")
    return GroupTables(pooled, variables, analysis, seed, stage, left_out, checks, selection.trust)


def describe_plan(study: GroupTables) -> str:
    """One line, for the log and for `--dry-run`."""
    cohort, variables, n_sites = study.pooled.cohort, study.variables, len(study.pooled.sites)
    line = f"{len(cohort.scans)} scans of {cohort.n_people} people from {n_sites} folder(s)"
    if variables.test:
        line += f"; testing {variables.test} on the {study.stage} stage"
        line += f", adjusted for {', '.join(variables.covariates) or 'nothing'}"
    return line


def record_of(study: GroupTables, out_dir: Path) -> dict[str, Any]:
    """What the group's record says of its sources. It travels, so it names no place on a disk."""
    sites, first = study.pooled.sites, study.pooled.sites[0]
    is_own = first.folder == out_dir.resolve()
    return study.pooled.methods | {
        "Sources": [site.prefix[:-1] or site.folder.name for site in sites],
        "OwnPrefix": first.prefix if is_own else None,
        "Signatures": {r.scan.stem: r.content.get("Signature") for r in first.records if is_own},
        "Columns": list(study.variables.text),
        "RandomSeed": study.seed,
        "Ran": {"Versions": sorted({each for site in sites for each in site.versions})},
        "Methods": merged_sentences(site.sentences for site in sites),
    }


def _require_columns_of_all_sites(pooled: Pooled, variables: Variables, analysis: Analysis) -> None:
    """A site that has kept a column back must not drop out of the test unnoticed."""
    scans, text = pooled.cohort.scans, variables.text
    for site in pooled.sites if len(pooled.sites) > 1 else ():
        own = text[scans["participant_id"].str.startswith(site.prefix)]
        empty = [name for name in variables.in_use if len(own) and own[name].isna().all()]
        tables = (site.people, PeopleTables(analysis.participants)) if empty else ()
        known = {PROTOCOL}.union(*map(column_names, tables))
        if lacking := [name for name in empty if plain_name(name) not in known]:
            raise UsageError(
                f"{site.folder}: has no column {lacking[0]} in its table of people. Have that site "
                f"run its group level with --share-columns {' '.join(lacking)}, or give the values "
                "with --participants."
            )


def _only_what_may_travel(
    out_dir: Path, analysis: Analysis, variables: Variables
) -> tuple[Analysis, Variables]:
    """Before any step gets the table of people, since Nipype stores its inputs."""
    text, asked = variables.text, (*analysis.share_columns, *shared_columns(out_dir))
    shared = tuple(filter(None, (find_column(text, name) for name in asked)))
    kept = text.columns.isin(["session_id", SITE, *variables.in_use, *shared])
    return replace(analysis, share_columns=shared), replace(variables, text=text.loc[:, kept])
