"""The group's page."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tractrel.derivatives.group_record import read_group_record
from tractrel.derivatives.records import read_records
from tractrel.geometry.resampling import resample
from tractrel.geometry.streamlines import Streamlines
from tractrel.io.streamlines.bundle_files import BundleFile
from tractrel.io.tables.tsv import read_table
from tractrel.reports.citation import write_citation
from tractrel.reports.cohort import picture_sheets, unusualness
from tractrel.reports.effects import effects_data
from tractrel.reports.names import full_names
from tractrel.reports.outlines import frame_of
from tractrel.reports.page import pack, rows_of, study_key, write_page
from tractrel.reports.references import methods_context
from tractrel.reports.samples import drawn_file, pack_lines, sample_lines
from tractrel.statistics.cohort import BUNDLE_COLUMNS, SCAN_COLUMNS, Cohort, row_index
from tractrel.steps.measure.science.profiles import N_NODES, assign_nodes
from tractrel.steps.prepare.science.motion import LARGE_MOTION_MM
from tractrel.steps.register.science.quality import MIN_SCORE

_TABLES = (
    "grades",
    "identifiability",
    "shape_tests",
    "correlations",
    "site_effects",
    "labeler_tests",
    "tool_comparison",
    "lobe_connections",
    "cluster_quality",
)
_LINES_PER_PAGE = 12_000
_MOST_LINES = 100


def write_group_page(folder: Path) -> Path:
    """`folder` holds one analysis, within an output folder."""
    out_dir, record = folder.parent, read_group_record(folder)
    analysis, atlas = record["Analysis"], record["Atlas"]["Bundles"]

    def path(name: str) -> Path | None:
        return folder / f"{name}.tsv" if f"{name}.tsv" in record["Outputs"] else None

    tables = {name: read_table(found) if (found := path(name)) else None for name in _TABLES}
    grades, scans = read_table(folder / "grades.tsv"), read_table(folder / "scans.tsv")
    keys, done = grades[BUNDLE_COLUMNS], scans[scans["state"] == "done"]
    scans["page"] = _page_links(out_dir, scans["participant_id"], record["OwnPrefix"])
    if (quality := tables["cluster_quality"]) is not None:
        by_stage = quality.drop(columns=SCAN_COLUMNS).groupby(["labeler", "stage"], sort=False)
        tables["cluster_quality"] = by_stage.mean().reset_index()
    cohort, bundles = Cohort(done), read_table(folder / "bundles.tsv")
    frames = {name: frame_of(entry) for name, entry in atlas.items()}
    tested = bundles[bundles["stage"] == analysis["Stage"]]
    shapes = _bundle_shapes(out_dir, atlas, keys["labeler"].unique(), analysis["Stage"])
    data = {
        **{name: rows_of(table) for name, table in tables.items()},
        **effects_data(path, analysis, Path(folder.name)),
        "study": study_key(out_dir),
        "analysis": analysis,
        "scans": rows_of(scans),
        "similarity": pack(_similarity(bundles, keys, cohort), 8),
        "bundles": [shape | {"frame": frames[shape["name"]]} for shape in shapes],
        "unusual": unusualness(tested, cohort, analysis["GradedOn"]),
        "largeMotionMm": LARGE_MOTION_MM,
        "pictures": picture_sheets(out_dir, record, cohort, frames),
    }
    page = folder.with_name(f"{folder.name}.html")
    methods = " ".join([*record["Methods"], *analysis["Methods"]])
    write_page(
        page,
        "group",
        data,
        title="Group results",
        n_scans=len(done),
        n_people=done["participant_id"].nunique(),
        n_bundles=len(atlas),
        least_registration_score=MIN_SCORE,
        atlas=record["Atlas"]["Name"],
        analysis=analysis,
        has={name: table is not None and len(table) > 0 for name, table in tables.items()},
        has_excluded=path("excluded") is not None,
        has_profiles=bool(path("mean_profiles") or data["sections"]),
        sections=data["sections"],
        **methods_context(methods),
    )
    write_citation(out_dir, methods)
    return page


def _page_links(out_dir: Path, people: pd.Series, own_prefix: str | None) -> list[str | None]:
    """Only this folder's own people have pages here."""
    pages = {f"{own_prefix}{page.stem}": page.name for page in out_dir.glob("sub-*.html")}
    return [pages.get(person) for person in people]


def _similarity(bundles: pd.DataFrame, keys: pd.DataFrame, cohort: Cohort) -> np.ndarray:
    matrix = np.full((len(keys), len(cohort.scans)), np.nan, np.float32)
    places = row_index(keys, bundles[BUNDLE_COLUMNS]), cohort.index_of(bundles)
    matrix[places] = bundles["model_shape_similarity"]
    return matrix


def _bundle_shapes(
    out_dir: Path, atlas: dict[str, Any], labelers: Iterable[str], stage: str
) -> list[dict[str, Any]]:
    """Each bundle from the first scan that has it, with each point's node; else its centreline."""
    paths = (
        drawn_file(record, labeler, stage)
        for record in read_records(out_dir, limit=5)
        if record.state == "done"
        for labeler in labelers
    )
    stored = [BundleFile(path) for path in paths if path]
    n_lines, shapes = min(_LINES_PER_PAGE / len(atlas), _MOST_LINES), []
    aliases = full_names(atlas)
    for name, entry in atlas.items():
        centroid = Streamlines.of([np.array(entry["Centreline"].split(), float).reshape(-1, 3)])
        source = next(
            (file.read(name).streamlines for file in stored if file.count(name)), centroid
        )
        lines = sample_lines(source, n_lines)
        nodes = assign_nodes(lines.reshape(-1, 3), resample(centroid, N_NODES)[0])
        shapes.append(
            {
                "name": name,
                "alias": aliases[name],
                "direction": entry["NodesRun"],
                "lines": pack_lines(lines),
                "nodes": pack(nodes.astype(float), 8),
            }
        )
    return shapes
