"""The tests of a study's question: a part of the group page, or a page of their own."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tractrel.derivatives.group_record import read_group_chunks, read_group_table
from tractrel.group.findings import FIGURES_DIR
from tractrel.group.tests.listed import TESTS
from tractrel.io.tables.tsv import read_column_names, read_table, read_table_chunks
from tractrel.reports.page import pack, rows_of, write_page
from tractrel.reports.persons import persons_data
from tractrel.reports.references import methods_context
from tractrel.statistics.cohort import BUNDLE_COLUMNS, SHAPE_MEASURES
from tractrel.statistics.estimates import ALPHA
from tractrel.statistics.reliability.reliability import grades

Find = Callable[[str], Path | None]  # a table by its name
_CORRECTIONS = ("p_tfce", "p_fwe", "p_tfce_fixed", "p_fwe_fixed")
_ONLY_IF_CHOSEN = {"p_fdr": ("p_fdr", "p_fdr_fixed")}
_SECTIONS = [test.section for test in TESTS if test.section]
_BAND = ["estimate", "ci_low", "ci_high"]
_PROFILE = [*BUNDLE_COLUMNS, "scalar"]


def effects_data(find: Find, analysis: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """`folder` leads from the page to the tables."""
    tests, means = find("profile_tests"), find("mean_profiles")
    nodes = _nodes(means or tests)
    offered = read_column_names(tests) if tests else []
    wanted = (*_CORRECTIONS, *_ONLY_IF_CHOSEN.get(analysis["Correction"], ()))
    corrections = [name for name in wanted if name in offered]

    def table(name: str, shown: Callable[[pd.DataFrame], pd.DataFrame] = pd.DataFrame) -> Any:
        return rows_of(shown(read_group_table(path))) if (path := find(name)) else {}

    def series(name: str, more_keys: list[str], columns: list[str]) -> dict[Any, np.ndarray]:
        return _node_series(find(name), nodes, more_keys, columns)

    reliability = read_table(path) if (path := find("reliability")) else None
    icc = "icc_a1"
    if (path := find("node_reliability")) and "adjusted_icc_a1" in read_column_names(path):
        icc = "adjusted_icc_a1"
    return {
        "nodes": nodes.tolist(),
        "corrections": corrections,
        "meanProfiles": _packed(series("mean_profiles", ["level"], _BAND)),
        "effects": _packed(series("profile_tests", ["term"], _BAND), wide=True),
        "nodeReliability": _packed(
            series("node_reliability", [], [icc, f"{icc}_ci_low", f"{icc}_ci_high"]), -1
        ),
        "findings": [
            [*key, dict(zip(corrections, places, strict=True))]
            for key, p in series("profile_tests", ["term"], corrections).items()
            if any(places := [np.flatnonzero(own).tolist() for own in p <= ALPHA])
        ],
        "stretches": table("findings"),
        "folder": folder.parts,
        "figures": _charts(find("grades")),
        "curves": _curves(find("curves")),
        **{section.table: table(section.table, section.rows) for section in _SECTIONS},
        "sections": [
            {key: value for key, value in vars(section).items() if key != "rows"}
            | {"id": section.table.replace("_", "-")}
            for section in _SECTIONS
            if find(section.table)
        ],
        "site_tests": table(
            "site_tests", lambda own: own[[*_PROFILE, "term", "site", *_BAND, "n"]]
        ),
        "sample_size": table("sample_size", _sample_sizes),
        "otherGrades": _other_grades(reliability, analysis),
        "detectable": rows_of(_detectable_changes(reliability)),
        "persons": persons_data(find("person_scores"), find("person_means"), nodes),
        "excluded": table("excluded"),
    }


def write_effects_page(page: Path, folder: Path, analysis: Mapping[str, Any], methods: str) -> None:
    """For tables that do not come with streamlines: another tool's, or a meta-analysis."""

    def find(name: str) -> Path | None:
        return path if (path := folder / f"{name}.tsv").exists() else None

    graded = read_table(path) if (path := find("grades")) else None
    data = effects_data(find, analysis, folder.relative_to(page.parent)) | {
        "analysis": analysis,
        "grades": rows_of(graded),
    }
    write_page(
        page,
        "effects",
        data,
        title="Meta-analysis" if "Sites" in analysis else "Group results",
        analysis=analysis,
        has_grades=graded is not None and bool(graded["grade"].notna().any()),
        sections=data["sections"],
        has_excluded=bool(find("excluded")),
        **methods_context(methods),
    )


def _charts(table: Path | None) -> list[str]:
    """The figures beside this table, but for those of single profiles, which the findings link."""
    stems = sorted(path.stem for path in table.parent.glob(f"{FIGURES_DIR}/*.svg")) if table else []
    return [stem for stem in stems if not stem.endswith(("_profile", "_brain"))]


def _nodes(path: Path | None) -> np.ndarray:
    return np.unique(next(read_table_chunks(path))["node"]) if path else np.arange(0)


def _node_series(
    path: Path | None, nodes: np.ndarray, more_keys: list[str], columns: list[str]
) -> dict[tuple[str, ...], np.ndarray]:
    """`(columns, nodes)` by labeler, stage, bundle, scalar and `more_keys`."""
    series: dict[tuple[str, ...], np.ndarray] = defaultdict(
        lambda: np.full((len(columns), len(nodes)), np.nan)
    )
    for chunk in read_group_chunks(path) if path else ():
        places, values = np.searchsorted(nodes, chunk["node"]), chunk[columns].to_numpy(float)
        groups = chunk.groupby([*_PROFILE, *more_keys], observed=True, sort=False)
        for key, rows in groups.indices.items():
            series[key][:, places[rows]] = values[rows].T
    return series


def _packed(
    series: dict[tuple[str, ...], np.ndarray], floor: float | None = None, *, wide: bool = False
) -> list[list[Any]]:
    """Intervals from few people can be so wide that they would leave the estimate no precision."""
    packed = []
    for key, values in series.items():
        if np.isfinite(values[0]).any():
            low, high = np.nanmin(values[0]), np.nanmax(values[0])
            typical_band = np.nan_to_num(pd.Series(values[2] - values[0]).dropna().median())
            margin = high - low + 3 * wide * typical_band
            limits = (low - margin, high + margin) if floor is None else (floor, 1)
            packed.append([*key, pack(values.clip(*limits), 8)])
    return packed


def _sample_sizes(table: pd.DataFrame) -> pd.DataFrame:
    return table[[*BUNDLE_COLUMNS, "measure"]].join(table.filter(regex="^n_per_group|n_paired"))


def _detectable_changes(reliability: pd.DataFrame | None) -> pd.DataFrame | None:
    if reliability is None:
        return None
    own = reliability[reliability["measure"].str.startswith("sdc_")]
    return own[[*BUNDLE_COLUMNS, "measure", *_BAND]].dropna(subset="estimate")


def _other_grades(table: pd.DataFrame | None, analysis: Mapping[str, Any]) -> list[Any]:
    """For each scalar but that of `grades.tsv`: its name, and the same table."""
    if table is None:
        return []
    icc = analysis["GradedBy"]
    graded = table["measure"][table["measure"].str.startswith(f"{icc}_")].unique()
    names = [measure.removeprefix(f"{icc}_") for measure in graded]
    others = [name for name in names if name not in (analysis["GradedOn"], *SHAPE_MEASURES)]
    return [[name, rows_of(grades(table, name, icc))] for name in others]


def _curves(path: Path | None) -> list[list[Any]]:
    """Each ends with its first and last value of the variable, and its band."""
    groups = read_table(path).groupby([*_PROFILE, "variable", "level"], sort=False) if path else ()
    return [
        [*key, own["value"].min(), own["value"].max(), pack(own[_BAND].to_numpy(float).T)]
        for key, own in groups
    ]
