"""Which scans a group analysis rests on, and their variables."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from tractrel.derivatives.analysis import Analysis
from tractrel.derivatives.group_record import group_folder, read_group_table
from tractrel.errors import BadDataError, NothingMatchedError
from tractrel.group.design import confounds
from tractrel.group.design.gathering import combine_tables, gather_variables, scan_columns_named
from tractrel.group.design.variables import Variables
from tractrel.group.load import audit
from tractrel.group.load.comparability import listing
from tractrel.group.load.exclusion_file import read_exclusions
from tractrel.group.load.exclusions import Exclusions, ScanName, scan_label
from tractrel.group.load.left_out import Account, account_of, tested_levels
from tractrel.group.load.pooled import Pooled
from tractrel.group.load.protocols import PROTOCOL, protocols_of
from tractrel.group.load.sites import Site, is_chosen, read_sites
from tractrel.inputs.bids.selection import Selection
from tractrel.io.digests import CheckedFiles
from tractrel.io.tables.tsv import read_column_names
from tractrel.runtime.progress import log
from tractrel.statistics.cohort import SCAN_COLUMNS
from tractrel.statistics.design import SITE
from tractrel.trust import Result, checking

_Found = Iterator[tuple[ScanName, Result]]


def assemble_study(
    out_dir: Path, selection: Selection, analysis: Analysis, checked: CheckedFiles
) -> tuple[Pooled, Variables, Account]:
    """Raises if the study is stale or partial, unless the scans at fault are excluded."""
    sites = read_sites(out_dir, analysis.merge, selection)
    scans, exclusions = _scans_and_exclusions(out_dir, sites, selection, analysis)
    counted = (site.counting(exclusions.scans) for site in sites)
    sites = [site for site in counted if site.records or site.group_record]
    pooled = Pooled(sites, _with_states(scans, exclusions), exclusions)
    if not len(pooled.scans):
        raise NothingMatchedError(
            f"{out_dir}: every scan is left out:{_listing(exclusions.scans.items())}\n"
            "Mend their inputs, or take rows out of the file of --exclude. --trust overrules a "
            "check that you know to be wrong."
        )
    _ = pooled.methods  # which refuses those that were not made alike
    for site in sites:
        site.require_intact(checked)
    everyone = _text_of_all(pooled, analysis)
    variables = _variables(pooled, analysis, everyone)
    levels = tested_levels(variables, everyone, analysis.controls)
    account = account_of(exclusions, pooled.all_scans, levels)
    for sentence in account.sentences:
        log.info("%s", sentence)
    return pooled, variables, account


def _scans_and_exclusions(
    out_dir: Path, sites: Sequence[Site], selection: Selection, analysis: Analysis
) -> tuple[pd.DataFrame, Exclusions]:
    """All chosen scans, and what the user, the checks and the sites leave out of them."""
    first, records = sites[0], [*sites[0].records, *sites[0].unchosen]
    waiting = audit.unprocessed_visits(selection, records) if first.has_input else []
    faults = [fault for site in sites for fault in _faults(site, selection)]
    unprocessed = audit.unprocessed(is_tested=analysis.has_tests)
    faults += [(first.name_of(own), unprocessed) for own in waiting if is_chosen(own, selection)]
    faults = [(name, result) for name, result in faults if result.applies]
    scans = _scan_table(sites, [name for name, _ in faults])

    # The file of --exclude may also name scans that are not chosen.
    others = map(first.name_of, [*(record.scan for record in first.unchosen), *waiting])
    known = pd.concat([scans[SCAN_COLUMNS], pd.DataFrame(others, columns=SCAN_COLUMNS)])
    users = read_exclusions(analysis.exclude, known.drop_duplicates(), _names_in(sites, analysis))
    unusable = _without_stale(out_dir, faults, users)
    tables = [users.table, Exclusions.of_results(unusable).table]
    tables += [_left_out_at_home(site) for site in sites if not site.has_input]
    twins = Exclusions.of_results(_twins(sites, Exclusions.of_rows(*tables)))
    return scans, Exclusions.of_rows(*tables, twins.table)


def _text_of_all(pooled: Pooled, analysis: Analysis) -> pd.DataFrame:
    """What the tables of people say of every scan, where some are left out."""
    scans = pooled.all_scans.filter([*SCAN_COLUMNS, SITE])
    if len(pooled.exclusions.table):
        # A fault in the table may be why the user left those people out.
        with suppress(BadDataError), checking(quiet=True, alone=True):
            tables = pooled.tables_of_people(scans, analysis)
            return combine_tables(scans, tables, analysis.participants).text
    return scans[[]]


def _faults(site: Site, selection: Selection) -> _Found:
    """The failed checks that spoil any of a site's chosen scans."""
    if site.group_record:
        for row, result in site.faults:
            person, *visit = site.scans.loc[row, SCAN_COLUMNS]
            yield (site.prefix + person, *visit), result
        return
    places: list[Any] = list(site.datasets.values())
    found = [
        *audit.audit_records(site.folder, site.records, places if all(places) else ()),
        *audit.audit_inputs(site.done, site.datasets),
        *((record.scan, result) for record in site.done for result in record.checks),
    ]
    for scan, result in found:
        if result.unusable and (not site.is_own or is_chosen(scan, selection)):
            yield site.name_of(scan), result


def _left_out_at_home(site: Site) -> pd.DataFrame:
    """By its own group level. Without its input, only that knows who has withdrawn."""
    path = group_folder(site.folder) / "excluded.tsv"
    if not path.exists():
        return Exclusions().table
    rows = Exclusions.of_rows(read_group_table(path)).table
    if not site.group_record:
        rows = rows[rows["check"] == audit.LEFT_THE_INPUT.name]
    return rows.assign(participant_id=site.prefix + rows["participant_id"])


def _twins(sites: Sequence[Site], so_far: Exclusions) -> _Found:
    """One brain counts once. A record without digests knows paths, which sites may share."""
    firsts: dict[tuple[str, frozenset[str]], ScanName] = {}
    for site in sites:
        for record in site.counting(so_far.scans).records:
            name, data = site.name_of(record.scan), audit.data_of(record)
            within = "" if record.content["InputFiles"] else site.prefix
            if data and (first := firsts.setdefault((within, data), name)) != name:
                yield name, audit.same_data_as(scan_label(first))


def _scan_table(sites: Sequence[Site], spoken_of: Sequence[ScanName]) -> pd.DataFrame:
    """With a row also for each scan that has no record."""
    tables = [
        site.scans.assign(participant_id=site.prefix + site.scans["participant_id"])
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


def _without_stale(
    out_dir: Path, faults: Sequence[tuple[ScanName, Result]], users: Exclusions
) -> list[tuple[ScanName, Result]]:
    """A stale scan is never left out unasked: the user must have excluded it."""
    stale = [
        (name, result.message)
        for name, result in faults
        if result.check == audit.STALE_STUDY.name and name not in users.scans
    ]
    if stale:
        raise BadDataError(
            f"{out_dir}: the results of some scans are out of date or incomplete, so a test would "
            f"not be of this study:{_listing(stale)}\n"
            "Run the participant level on them, or wait until it ends. To go on without them, name "
            "them in the file of --exclude, or choose the others with --participant-label."
        )
    return [(name, result) for name, result in faults if result.check != audit.STALE_STUDY.name]


def _listing(reasons: Iterable[tuple[ScanName, str]]) -> str:
    return listing([f"{scan_label(name)}: {reason}" for name, reason in reasons])


def _variables(pooled: Pooled, analysis: Analysis, everyone: pd.DataFrame) -> Variables:
    scans, tables = pooled.cohort.scans, pooled.tables_of_people(pooled.cohort.scans, analysis)
    gather = partial(
        gather_variables, scans, tables, analysis, everyone=everyone, scan_table=pooled.scans
    )
    tests = replace(analysis, covariates=(), smooth=())
    if tested := scan_columns_named(pooled.scans, scans[[]], tests):
        with checking(quiet=True, alone=True):  # a table of people may have taken the name
            text = combine_tables(scans, tables, analysis.participants).text
        tested = scan_columns_named(pooled.scans, text, tests)
    conditions = confounds.protocol_conditions(pooled.scans, tested.keys() - {PROTOCOL})
    variables = gather(conditions=conditions)
    if not variables.tests:
        return variables
    sources = confounds.tracking_sources(pooled.cohort, pooled.chunks("bundles"))
    more = confounds.processing_conditions(pooled.scans.assign(tracking_from=sources), variables)
    return gather(conditions=conditions.join(more)) if len(more.columns) else variables
