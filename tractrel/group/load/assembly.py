"""Which scans a group analysis rests on, and their variables."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from tractrel.derivatives.group_record import group_folder
from tractrel.derivatives.upgrade import (
    checks_of,
    checks_of_row,
    upgraded_exclusions,
    upgraded_scans,
)
from tractrel.errors import BadDataError, NothingMatchedError
from tractrel.group.analysis import Analysis
from tractrel.group.design import confounds
from tractrel.group.design.gathering import combine_tables, gather_variables
from tractrel.group.design.variables import Variables
from tractrel.group.load import audit
from tractrel.group.load.comparability import shared_methods
from tractrel.group.load.exclusion_file import read_exclusions
from tractrel.group.load.exclusions import Exclusions, ScanName, scan_label
from tractrel.group.load.left_out import account_of, tested_levels
from tractrel.group.load.pooled import Pooled
from tractrel.group.load.protocols import PROTOCOL, protocols_of
from tractrel.group.load.sites import Site, is_chosen, read_sites
from tractrel.inputs.bids.selection import Selection
from tractrel.io.digests import CheckedFiles
from tractrel.io.tables.tsv import read_column_names, read_table
from tractrel.runtime.progress import log
from tractrel.statistics.cohort import SCAN_COLUMNS
from tractrel.statistics.design import SITE
from tractrel.trust import Result, checking

_MOST_LISTED = 20
_Found = Iterator[tuple[ScanName, Result]]


def assemble_study(
    out_dir: Path, selection: Selection, analysis: Analysis, checked: CheckedFiles
) -> tuple[Pooled, Variables]:
    """Raises if the study is stale or partial, unless the scans at fault are excluded."""
    sites = read_sites(out_dir, analysis.merge, selection)
    own = sites[0] if sites[0].records and sites[0].folder == out_dir.resolve() else None
    found = [each for site in sites for each in _audit(site, selection if site is own else None)]
    has_input = own and not set(own.datasets.values()).isdisjoint(selection.roots)
    nameable: list[ScanName] = []  # by --exclude, though they are not chosen
    if own:
        nameable += [own.name_of(record.scan) for record in own.unchosen]
        if has_input:
            is_tested = bool(analysis.tests or analysis.within or analysis.controls)
            result = audit.unprocessed(is_tested=is_tested or analysis.asymmetry)
            for visit in audit.unprocessed_visits(selection, [*own.records, *own.unchosen]):
                nameable.append(name := own.name_of(visit))
                found += [(name, result)] * is_chosen(visit, selection)
    with checking(selection.trust):
        found = [(name, result) for name, result in found if result.applies]
    scans = _scan_table(sites, [name for name, _ in found])
    known = pd.concat([scans[SCAN_COLUMNS], pd.DataFrame(nameable, columns=SCAN_COLUMNS)])
    users = read_exclusions(analysis.exclude, known.drop_duplicates(), _names_in(sites, analysis))
    stale = [(name, result) for name, result in found if result.check == audit.STALE_STUDY.name]
    _require_none(out_dir, [each for each in stale if each[0] not in users.scans])

    found = [each for each in found if each[1].check != audit.STALE_STUDY.name]
    tables = [users.table, Exclusions.of_results(found).table]
    tables += [_left_out_at_home(site) for site in sites if site is not own or not has_input]
    twins = Exclusions.of_results(_twins(sites, Exclusions.of_rows(*tables)))
    exclusions = Exclusions.of_rows(*tables, twins.table)
    counted = [site.counting(exclusions.scans) for site in sites]
    pooled = Pooled(
        [site for site in counted if site.records or site.group_record],
        _with_states(scans, exclusions),
        exclusions,
    )
    _require_scans(out_dir, pooled)
    shared_methods({str(site.folder): site.methods for site in pooled.sites})
    for site in pooled.sites:
        site.require_intact(checked, needs_streamlines=bool(own and site.folder == own.folder))
    variables = _variables(pooled, analysis)
    for sentence in account_of_study(pooled, variables, analysis)[1]:
        log.info("%s", sentence)
    return pooled, variables


def account_of_study(
    pooled: Pooled, variables: Variables, analysis: Analysis
) -> tuple[pd.DataFrame, list[str]]:
    """`excluded.tsv`, and sentences on what was left out of each tested group."""
    levels = tested_levels(variables, _text_of_all(pooled, analysis), analysis.controls)
    return account_of(pooled.exclusions, pooled.all_scans, levels)


def _text_of_all(pooled: Pooled, analysis: Analysis) -> pd.DataFrame:
    """What the tables of people say of every scan, where some are left out."""
    scans = pooled.all_scans.filter([*SCAN_COLUMNS, SITE])
    if len(pooled.exclusions.table):
        # A fault in the table may be why the user left those people out.
        with suppress(BadDataError), checking(quiet=True, alone=True):
            tables = pooled.tables_of_people(scans, analysis)
            return combine_tables(scans, tables, analysis.participants).text
    return scans[[]]


def _audit(site: Site, selection: Selection | None) -> _Found:
    if site.group_record:
        for _, row in site.scans[site.scans["state"] == "done"].iterrows():
            name = (site.prefix + row["participant_id"], row["session_id"], row["run"])
            yield from ((name, result) for result in checks_of_row(row))
        return
    places: list[Any] = list(site.datasets.values())
    found = [
        *audit.audit_records(site.folder, site.records, places if all(places) else ()),
        *audit.audit_inputs(site.done, site.datasets),
        *((record.scan, result) for record in site.done for result in checks_of(record)),
    ]
    for scan, result in found:
        if result.unusable and (not selection or is_chosen(scan, selection)):
            yield site.name_of(scan), result


def _left_out_at_home(site: Site) -> pd.DataFrame:
    """By its own group level. Without its input, only that knows who has withdrawn."""
    path = group_folder(site.folder) / "excluded.tsv"
    if not path.exists():
        return Exclusions().table
    rows = Exclusions.of_rows(upgraded_exclusions(read_table(path))).table
    if not site.group_record:
        rows = rows[rows["check"] == audit.LEFT_THE_INPUT.name]
    return rows.assign(participant_id=site.prefix + rows["participant_id"])


def _twins(sites: Sequence[Site], so_far: Exclusions) -> _Found:
    """One brain counts once. A record without digests knows paths, which sites may share."""
    firsts: dict[tuple[str, frozenset[str]], ScanName] = {}
    for site in sites:
        for record in site.counting(so_far.scans).records:
            name, data = site.name_of(record.scan), audit.data_of(record)
            within = "" if "InputFiles" in record.content else site.prefix
            if data and (first := firsts.setdefault((within, data), name)) != name:
                yield name, audit.same_data_as(scan_label(first))


def _scan_table(sites: Sequence[Site], spoken_of: Sequence[ScanName]) -> pd.DataFrame:
    """With a row also for each scan that has no record."""
    tables = [
        upgraded_scans(site.scans).assign(participant_id=site.prefix + site.scans["participant_id"])
        for site in sites
    ]
    others = pd.DataFrame(spoken_of, columns=SCAN_COLUMNS).assign(state="unfinished")
    scans = pd.concat([*tables, others], ignore_index=True)
    scans = scans.drop_duplicates(SCAN_COLUMNS, ignore_index=True)
    scans = scans.drop(columns=SITE, errors="ignore")
    if len(sites) > 1:
        scans[SITE] = scans["participant_id"].str.partition(":")[0]
    return scans


def _names_in(sites: Sequence[Site], analysis: Analysis) -> dict[str, set[str]]:
    """What the file of `--exclude` may name."""
    if not analysis.exclude:
        return {}
    records = [record for site in sites for record in site.done]
    methods = [site.group_record for site in sites if site.group_record]
    methods += [record.content for record in records]
    tables = [path for site in sites for path in site.tables["bundles"] if path.exists()]
    return {
        "bundle": {name for each in methods for name in each["Atlas"]["Bundles"]},
        "labeler": {name for each in methods for name in each["Parameters"]["labelers"]},
        "scalar": {
            name.removeprefix("mean_")
            for path in tables
            for name in read_column_names(path)
            if name.startswith("mean_")
        },
    }


def _with_states(scans: pd.DataFrame, exclusions: Exclusions) -> pd.DataFrame:
    names = scans[SCAN_COLUMNS].itertuples(index=False, name=None)
    reasons = pd.Series([exclusions.scans.get(name) for name in names], scans.index, object)
    is_excluded = reasons.notna() & (scans["state"] == "done")
    scans = scans.assign(
        state=scans["state"].mask(is_excluded, "excluded"),
        note=reasons.where(is_excluded | scans["note"].isna(), scans["note"]),
    )
    return scans.assign(**{PROTOCOL: protocols_of(scans[scans["state"] == "done"])})


def _require_none(out_dir: Path, stale: Sequence[tuple[ScanName, Result]]) -> None:
    if stale:
        raise BadDataError(
            f"{out_dir}: the results of some scans are out of date or incomplete, so a test would "
            f"not be of this study:{_listing([(name, result.message) for name, result in stale])}\n"
            "Run the participant level on them, or wait until it ends. To go on without them, name "
            "them in the file of --exclude, or choose the others with --participant-label."
        )


def _require_scans(out_dir: Path, pooled: Pooled) -> None:
    if not len(pooled.scans):
        raise NothingMatchedError(
            f"{out_dir}: every scan is left out:{_listing(list(pooled.exclusions.scans.items()))}\n"
            "Mend their inputs, or take rows out of the file of --exclude. --trust overrules a "
            "check that you know to be wrong."
        )


def _listing(reasons: Sequence[tuple[ScanName, str]]) -> str:
    lines = [f"\n  {scan_label(name)}: {reason}" for name, reason in reasons[:_MOST_LISTED]]
    n_more = len(reasons) - len(lines)
    return "".join(lines) + (f"\n  and {n_more} more" if n_more else "")


def _variables(pooled: Pooled, analysis: Analysis) -> Variables:
    scans, tables = pooled.cohort.scans, pooled.tables_of_people(pooled.cohort.scans, analysis)
    gather = partial(
        gather_variables, scans, tables, analysis, everyone=_text_of_all(pooled, analysis)
    )
    conditions = confounds.protocol_conditions(pooled.scans)
    variables = gather(conditions=conditions)
    if not variables.tests:
        return variables
    sources = confounds.tracking_sources(pooled.cohort, pooled.chunks("bundles"))
    more = confounds.processing_conditions(pooled.scans.assign(tracking_from=sources), variables)
    return gather(conditions=conditions.join(more)) if len(more.columns) else variables
