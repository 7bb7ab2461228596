"""One person's page."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tractrel.derivatives.levels import MINIMAL
from tractrel.derivatives.records import STAGES, Record, bundles_of, methods_of, read_records
from tractrel.geometry.bundle import Bundle
from tractrel.geometry.sides import side_names
from tractrel.io.files import data_uri, exclusive, reading
from tractrel.io.images import read_volume
from tractrel.io.streamlines.bundle_files import BundleFile
from tractrel.io.tables.tsv import read_table
from tractrel.reports.anatomy_image import pack_anatomy
from tractrel.reports.fitness import checks_data, is_usable
from tractrel.reports.names import full_names
from tractrel.reports.outlines import frame_of
from tractrel.reports.page import pack, rows_of, study_key, write_page
from tractrel.reports.prominence import is_thin, major_bundles
from tractrel.reports.references import methods_context
from tractrel.reports.samples import pack_lines, sample_lines
from tractrel.reports.series import series_data
from tractrel.steps.measure.nodes import centrelines
from tractrel.steps.measure.science.profiles import N_NODES
from tractrel.steps.prepare.science.motion import LARGE_MOTION_MM
from tractrel.steps.register.science.quality import MIN_DENSITY_SCORE, MIN_SCORE

# These keep a page under 15 MB, of which Plotly takes 5.
_LINES_PER_PAGE = 20_000  # about 2.5 MB
_MOST_EMBEDDED_FIGURES = 3  # scans, at about 0.6 MB each; the others' figures are linked
_MOST_FINE_IMAGES = 6  # with more, each keeps every other voxel
_LESION_COLUMNS = ["stage", "bundle", "lesion_overlap", "disconnection"]
_SHARES = {"inLesion": "lesion_share", "inFluid": "fluid_share"}
_MOST_LINES = 240  # per bundle and scan
_GENERATED_SHARE = 0.35
_POINTS_PER_LINE_SHOWN = 3  # of the embedding


def write_participant_page(out_dir: Path, subject: str) -> Path:
    """From this person's records and the files that they list. Gives the page's path."""
    path = out_dir / f"sub-{subject}.html"
    # Another job may be finishing another of this person's sessions.
    with exclusive(out_dir / "logs" / path.name):
        records = read_records(out_dir, subject)
        done = [record for record in records if record.state == "done"]
        n_views = sum(
            len(r.content["Atlas"]["Bundles"]) * len(r.content["Parameters"]["labelers"])
            for r in done
        )
        n_lines = min(_LINES_PER_PAGE / max(n_views, 1), _MOST_LINES)
        n_images = len(done) + sum("registered_t1w" in record.outputs for record in done)
        stride = 1 if n_images <= _MOST_FINE_IMAGES else 2
        scans = [_scan_data(record, n_lines, stride) for record in done]
        poorest_first = sorted(done, key=lambda record: not record.facts("register")["Failed"])
        embedded = [record.scan for record in poorest_first[:_MOST_EMBEDDED_FIGURES]]
        data = {
            "study": study_key(out_dir),
            "scans": scans,
            "scanIds": [record.scan.columns for record in records],
            "largeMotionMm": LARGE_MOTION_MM,
            "leastScores": {"fa": MIN_SCORE, "track density": MIN_DENSITY_SCORE},
        }
        write_page(
            path,
            "participant",
            data,
            title=f"sub-{subject}",
            scans=[_scan_context(record, record.scan in embedded) for record in records],
            min_score=MIN_SCORE,
            min_density_score=MIN_DENSITY_SCORE,
            **methods_context(" ".join(methods_of(done))),
        )
    return path


def _scan_context(record: Record, embed: bool) -> dict[str, Any]:
    content = record.content
    settings = {**content.get("Parameters", {}), "random_seed": content.get("RandomSeed")}
    if atlas := content.get("Atlas"):
        settings |= {"atlas": f"{atlas['Name']} ({atlas['SHA256'][:12]})", "space": atlas["Space"]}
    return {
        "name": record.scan.stem,
        "state": record.state,
        "error": content.get("Error"),
        "warnings": [
            text
            for text in content.get("Warnings", [])
            if not any(text.startswith(each.message) for each in record.checks)
        ],
        "notes": content.get("Notes", []),
        "inputs": content.get("Inputs", {}),
        "settings": {
            key: ", ".join(value) if isinstance(value, list) else value
            for key, value in settings.items()
            if value is not None and key != "models"
        },
        "registration": record.facts("register"),
        "size": record.facts("reconstruct").get("BrainSize", 1),
        "maturity": record.facts("reconstruct").get("Maturity", 1),
        "minimal": content.get("Level") == MINIMAL,
        "figure": _picture(record, "figure", embed),
        "correction_figure": _picture(record, "correction_figure", embed=True),
        "lesion": record.facts("lesion"),
        "lesion_figure": _picture(record, "lesion_figure", embed),
    }


def _picture(record: Record, role: str, embed: bool) -> str | None:
    """The picture itself, or else its address from the page."""
    if record.state != "done" or not (figure := record.file(role)):
        return None
    if not embed:
        return (record.scan.folder / Path(figure.name)).as_posix()
    with reading(figure, "a figure"):
        return data_uri(figure.read_bytes(), "image/svg+xml")


def _table(record: Record, role: str) -> pd.DataFrame | None:
    return read_table(path) if (path := record.file(role)) else None


def _scan_data(record: Record, n_lines: float, stride: int) -> dict[str, Any]:
    paths = {_image_of(record): record.file("registered"), "T1w": record.file("registered_t1w")}
    lesion = read_volume(path) if (path := record.file("lesion")) else None
    return {
        "name": record.scan.stem.partition("_")[2] or record.scan.stem,
        "id": record.scan.columns,
        "stem": record.scan.stem,
        "usable": is_usable(record),
        "checks": checks_data(record),
        "registration": {
            name: record.facts("register").get(name)
            for name in ("Failed", "Score", "JudgedOn", "Coverage")
        },
        "images": {
            name: pack_anatomy(read_volume(path), lesion, stride)
            for name, path in paths.items()
            if path
        },
        "series": series_data(record),
        "subsets": rows_of(_table(record, "plausibility:subsets")),
        "lengths": rows_of(_table(record, "plausibility:lengths")),
        "labelers": {
            name: _labeler_data(record, name, n_lines)
            for name in record.content["Parameters"]["labelers"]
        },
    }


def _image_of(record: Record) -> str:
    return "FA" if record.facts("register")["JudgedOn"] == "fa" else "streamline density"


def _labeler_data(record: Record, labeler: str, n_lines: float) -> dict[str, Any]:
    table = read_table(record.path.with_name(record.outputs[f"bundles:{labeler}"]))
    stages = list(table["stage"].unique())
    counts = table.set_index(["bundle", "stage"])
    stored = {
        stage: BundleFile(path)
        for stage in STAGES
        if (path := record.file(f"template:{labeler}:{stage}"))
    }
    atlas = record.content["Atlas"]["Bundles"]
    profiles = read_table(record.path.with_name(record.outputs[f"profiles:{labeler}"]))
    scalars = list(profiles["scalar"].unique())
    names = bundles_of(record.content["Atlas"], labeler)
    shape = (len(stages), len(names), len(scalars), N_NODES)
    means = profiles["mean"].to_numpy(float).reshape(shape)
    errors = profiles["se"].to_numpy(float).reshape(shape) if "se" in profiles else None
    shares = {
        field: profiles[column].to_numpy(float).reshape(shape)[:, :, 0]
        for field, column in _SHARES.items()
        if scalars and column in profiles
    }
    embedding = _table(record, f"embedding:{labeler}")
    layouts = dict(list(embedding.groupby("bundle"))) if embedding is not None else {}
    directions, fates = (
        record.facts(f"measure_{labeler}")["NodeDirections"],
        record.facts(f"fill_{labeler}").get("Candidates", {}),
    )
    of_atlas = {name: entry for name, entry in atlas.items() if not entry.get("FromCohort")}
    bundles, verdicts, aliases = [], record.verdicts(labeler), full_names(of_atlas)
    major = major_bundles(aliases, {n: counts["streamline_count"][n, stages[0]] for n in names})
    nodes = centrelines(record.content["Atlas"])
    for place, name in enumerate(names):
        layout = layouts.get(name)
        shown = (
            layout[:: 1 + int(len(layout) / (_POINTS_PER_LINE_SHOWN * n_lines))]
            if layout is not None
            else None
        )
        bundles.append(
            {
                "name": name,
                "alias": aliases.get(name),
                "major": name in major or "Definition" in atlas[name],
                "thin": is_thin(aliases.get(name)),
                "nodes": pack(nodes[name]),
                "twoSided": all(half in atlas for half in side_names(name)),
                "frame": frame_of(atlas[name]),
                "direction": directions[name],
                "counts": {s: int(counts["streamline_count"][name, s]) for s in stages},
                "lines": _lines(stored, name, n_lines),
                "profiles": [pack(means[:, place, scalar]) for scalar in range(len(scalars))],
                "errors": None
                if errors is None
                else [_packed_errors(errors[:, place, scalar]) for scalar in range(len(scalars))],
                **{field: pack(own[:, place], 8) for field, own in shares.items()},
                "embedding": None
                if shown is None
                else [pack(shown[column].to_numpy(float), 8) for column in ("x", "y", "kept")],
                "embedded": 0 if layout is None else len(layout),
                "candidates": fates[name] if any(fates.get(name, {}).values()) else None,
                "judged": verdicts.get(name),
                "tracked": int(counts["tracked_count"][name, "labelled"])
                if "tracked_count" in counts
                else 0,
            }
        )
    acceptance = rows_of(_table(record, f"acceptance:{labeler}"))
    return {
        "stages": stages,
        "scalars": scalars,
        "bundles": bundles,
        "acceptance": acceptance,
        "lesion": rows_of(table[_LESION_COLUMNS] if record.file("lesion") else None),
    }


def _packed_errors(se: np.ndarray) -> dict[str, Any]:
    """As logarithms, so that one wide band leaves the narrow ones their precision in a byte."""
    return pack(np.log(np.where(se > 0, se, np.nan)), 8)


def _lines(stages: dict[str, BundleFile], name: str, n_lines: float) -> dict[str, Any]:
    first = next(iter(stages.values()))  # after `--level minimal`, the cleaned one
    labelled = first.read(name)
    kept = np.isin(_marks(labelled), _marks(stages.get("cleaned", first).read(name)))
    generated = stages["filled"].read(name) if "filled" in stages else labelled[:0]
    n_generated = _GENERATED_SHARE * n_lines if "filled" in stages else 0
    # One rate for both, so that removed streamlines look as rare as they are.
    rate = (n_lines - n_generated) / max(len(labelled), 1)
    samples = {
        "kept": sample_lines(labelled.streamlines, rate * kept.sum(), kept),
        "removed": sample_lines(labelled.streamlines, rate * (~kept).sum(), ~kept),
        "generated": sample_lines(generated.streamlines, n_generated, generated.generated),
    }
    return {kind: pack_lines(lines) for kind, lines in samples.items()}


def _marks(bundle: Bundle) -> np.ndarray:
    """What tells streamlines apart. Those tracked in a corridor have no index, but a start."""
    starts = bundle.streamlines.points[bundle.streamlines.offsets[:-1]]
    return np.column_stack([bundle.source_index, starts]).view("V32").ravel()
