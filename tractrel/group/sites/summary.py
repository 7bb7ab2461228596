"""What a site can share when it may share no person's data: its estimates and their errors."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import pandas as pd

from tractrel.derivatives.group_record import GROUP_DIR
from tractrel.derivatives.upgrade import upgraded_summary
from tractrel.errors import BadDataError, MissingInputError, UsageError
from tractrel.group.load.comparability import METHODS_KEYS, shared_methods
from tractrel.group.load.screening import mixed_units
from tractrel.group.load.sites import site_names
from tractrel.io.digests import require_intact
from tractrel.io.files import file_digest, read_json, reading, require_format
from tractrel.io.tables.tsv import read_table
from tractrel.io.tables.user_tables import plain_name
from tractrel.statistics.design import BETWEEN, SITE, WITHIN
from tractrel.statistics.tests.along_tract import Tests
from tractrel.trust import Check, Consequence
from tractrel.version import __version__

SITE_WITHOUT_TEST = Check("site_without_test", Consequence.UNUSABLE)
SUMMARY_DIR, SUMMARY_RECORD = "summary", "summary.json"
SHARED_TABLES = ("profile_tests", "bundle_tests", "smoothness", "grades")
FORMAT_VERSION = 1
_OPTIONAL_KEYS = ("Within", "Asymmetry", "TestedNodes", "Varies")  # of a model, where they apply
MIN_PEOPLE = 3  # behind any number that is shared


def shareable(table: pd.DataFrame) -> pd.DataFrame:
    """An effect with under two degrees of freedom compares a group of one or two people."""
    if "n" not in table:
        return table
    hidden = table.select_dtypes("float").columns.union(
        table.columns.intersection(["grade", "grade_at_best"])
    )
    few = table["n"].fillna(0).to_numpy() < MIN_PEOPLE
    if "df" in table:
        few |= table["df"].fillna(0).to_numpy().round(3) < MIN_PEOPLE - 1
    return table.assign(**{name: table[name].mask(few) for name in hidden if name != "n"})


def summary_record(
    analysis: Mapping[str, Any], methods: Mapping[str, Any] | None
) -> dict[str, Any]:
    """`methods` are the participant level's, which another tool's profiles do not have."""
    model = {key: analysis[key] for key in ("Stage", "Test", "Terms", "Smooth", "Categorical")}
    model |= {key: analysis[key] for key in _OPTIONAL_KEYS if analysis[key]}
    # A site with several scanners or protocols adjusts for them, and that is the same model.
    own = (SITE, *analysis["Conditions"])
    model["Covariates"] = [name for name in analysis["Covariates"] if name not in own]
    model["Categorical"] = [name for name in model["Categorical"] if name not in own]
    return {
        "FormatVersion": FORMAT_VERSION,
        "Version": __version__,
        "Model": model,
        "People": analysis["People"],
        "Nodes": analysis["Nodes"],
        "TypicalValues": analysis["TypicalValues"] if analysis["People"] >= MIN_PEOPLE else {},
        "Methods": methods and {key: methods[key] for key in METHODS_KEYS},
    }


@dataclass(frozen=True, eq=False)
class Summary:
    name: str
    folder: Path
    record: dict[str, Any]
    renamed: Mapping[str, str] = field(default_factory=dict)  # terms, as other sites call them

    def _read(self, name: str) -> pd.DataFrame:
        table = read_table(self.folder / f"{name}.tsv")
        return table.assign(term=table["term"].map(lambda term: self.renamed.get(term, term)))

    @property
    def has_profiles(self) -> bool:
        """Not so if only measures such as volume were tested."""
        return "profile_tests.tsv" in self.record["Files"]

    @property
    def nodes(self) -> Tests:
        return Tests(self._read("profile_tests"), self._read("smoothness"))

    @property
    def bundles(self) -> Tests:
        table = self._read("bundle_tests")
        return Tests(table.assign(node=0), table.assign(lag=0, correlation=1.0))


def read_summaries(given: Sequence[Path]) -> list[Summary]:
    """Those of the sites that have a test. Raises unless they are of one model."""
    if len(set(given)) < 2:
        raise UsageError("--meta needs the summaries of at least two sites. Name them all.")
    summaries = []
    for name, path in zip(site_names(given, "--meta"), given, strict=True):
        places = (path, path / SUMMARY_DIR, path / GROUP_DIR / SUMMARY_DIR)
        if not (
            folder := next((each for each in places if (each / SUMMARY_RECORD).exists()), None)
        ):
            raise MissingInputError(
                f"{path}: holds no summary. Name the folder group/summary that the site's group "
                "level wrote."
            )
        record = read_json(folder / SUMMARY_RECORD)
        require_format(folder / SUMMARY_RECORD, record.get("FormatVersion"), FORMAT_VERSION)
        with reading(folder / SUMMARY_RECORD, "a summary"):
            record = upgraded_summary(record)
            if not record["Model"]["Test"]:
                raise BadDataError(f"{folder}: holds no test. Run that site again with --test.")
        summaries.append(Summary(name, folder, record))
        tables = ["bundle_tests", *("profile_tests", "smoothness") * summaries[-1].has_profiles]
        require_intact(
            {folder / f"{own}.tsv": record["Files"].get(f"{own}.tsv") for own in tables},
            "Have the site send them again.",
        )
    if all(each.record["Methods"] for each in summaries):
        shared_methods({str(each.folder): each.record["Methods"] for each in summaries})
    if not (tested := _with_tests(summaries)):
        return summaries  # so that the tables can say so
    _require_alike(tested)
    return _with_one_name_for_each_term(tested)


def _with_tests(summaries: list[Summary]) -> list[Summary]:
    tested = [each for each in summaries if each.bundles.table["se"].notna().any()]
    for each in (each for each in summaries if each not in tested):
        notes = each.bundles.table["note"].dropna().tolist()
        why = notes[0] if notes else "too few people stand behind its estimates"
        SITE_WITHOUT_TEST.report(f"The site {each.name} has no test, and adds nothing: {why}.")
    return tested


def varying(summaries: Sequence[Summary]) -> dict[str, list[str]]:
    """For each term, whether any site has it within people, and between them."""
    kinds = [each.record["Model"]["Varies"] for each in summaries]
    return {
        term: [
            kind for kind in (WITHIN, BETWEEN) if any(kind in own.get(term, ()) for own in kinds)
        ]
        for term in kinds[0]
    }


def _with_one_name_for_each_term(summaries: list[Summary]) -> list[Summary]:
    """The `age` of a site with one visit is the `age between people` of a site with several."""
    apart = [term for term, kinds in varying(summaries).items() if len(kinds) > 1]
    return [
        replace(each, renamed={t: f"{t} {each.record['Model']['Varies'][t][0]}" for t in apart})
        for each in summaries
    ]


def _require_alike(summaries: Sequence[Summary]) -> None:
    first, seen = summaries[0], dict[str, Path]()
    # Unless every site says how its terms vary, only their very names can be matched.
    is_known = all(all(each.record["Model"]["Varies"].values()) for each in summaries)
    terms = "Varies" if is_known else "Terms"
    for each in summaries:
        earlier = seen.setdefault(file_digest(each.folder / "bundle_tests.tsv"), each.folder)
        if earlier != each.folder or sum(other.folder == each.folder for other in summaries) > 1:
            raise UsageError(f"{earlier} and {each.folder} are the same summary. List it once.")
        ours, theirs = _model(first, terms), _model(each, terms)
        if differing := [key for key in ours if ours[key] != theirs[key]]:
            listing = "".join(f"\n  {key}: {ours[key]} against {theirs[key]}" for key in differing)
            raise BadDataError(
                f"{first.folder} and {each.folder} are not of the same model:{listing}\n"
                "Run every site with the same options, and with the same names for its levels."
            )
    for scalar in {name for each in summaries for name in each.record["TypicalValues"]}:
        typical = {each.name: each.record["TypicalValues"].get(scalar, 0) for each in summaries}
        if mixed := mixed_units(typical):
            raise BadDataError(
                f"{scalar} is not in one unit: {mixed}. Convert it, and run those sites again."
            )


def _model(summary: Summary, terms: str) -> dict[str, Any]:
    model = summary.record["Model"]
    return {
        "profiles": "tractrel's" if summary.record["Methods"] else "another tool's",
        "nodes": summary.record["Nodes"],
        "stage": model["Stage"],
        "terms": list(model[terms]),
        "within": plain_name(model.get("Within", "")),
        "asymmetry": model.get("Asymmetry", False),
        "tested nodes": model.get("TestedNodes", "all"),
        **{
            key.lower(): sorted(map(plain_name, model[key]))
            for key in ("Covariates", "Smooth", "Categorical")
        },
    }
