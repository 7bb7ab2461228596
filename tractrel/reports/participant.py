"""One person's page."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tractrel.bids.levels import MINIMAL
from tractrel.bids.records import STAGES, Record, bundles_of, read_records, steps_that_ran
from tractrel.geometry.bundle import Bundle
from tractrel.io.bundle_files import BundleFile
from tractrel.io.files import exclusive, reading
from tractrel.io.images import read_volume
from tractrel.io.tables import read_table
from tractrel.measures.profiles import N_NODES
from tractrel.reports.figures import backdrops
from tractrel.reports.names import full_names
from tractrel.reports.outlines import frame_of
from tractrel.reports.page import data_uri, pack, rows_of, study_key, write_page
from tractrel.reports.references import Describe, methods_context
from tractrel.reports.samples import pack_lines, sample_lines

_LINES_PER_PAGE = 28_000  # about 3.5 MB
_LESION_COLUMNS = ["stage", "bundle", "lesion_overlap", "disconnection"]
_MOST_LINES = 240  # per bundle and scan
_POINTS_PER_LINE_SHOWN = 3  # of the embedding


def write_participant_page(out_dir: Path, subject: str, describe: Describe) -> Path:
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
        scans = [_scan_data(record, n_lines) for record in done]
        data = {"study": study_key(out_dir), "scans": scans}
        paragraph = describe(steps_that_ran(done), done[0].content) if done else ""
        write_page(
            path,
            "participant",
            data,
            title=f"sub-{subject}",
            scans=list(map(_scan_context, records)),
            **methods_context(paragraph),
        )
    return path


def _scan_context(record: Record) -> dict[str, Any]:
    content = record.content
    settings = {**content.get("Parameters", {}), "random_seed": content.get("RandomSeed")}
    if atlas := content.get("Atlas"):
        settings |= {"atlas": f"{atlas['Name']} ({atlas['SHA256'][:12]})", "space": atlas["Space"]}
    return {
        "name": record.scan.stem,
        "state": record.state,
        "error": content.get("Error"),
        "warnings": content.get("Warnings", []),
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
        "figure": _picture(record, "figure"),
        "lesion": record.facts("lesion"),
        "lesion_figure": _picture(record, "lesion_figure"),
    }


def _picture(record: Record, role: str) -> str | None:
    if record.state != "done" or not (figure := record.file(role)):
        return None
    with reading(figure, "a figure"):
        return data_uri(figure.read_bytes(), "image/svg+xml")


def _table(record: Record, role: str) -> pd.DataFrame | None:
    return read_table(path) if (path := record.file(role)) else None


def _scan_data(record: Record, n_lines: float) -> dict[str, Any]:
    return {
        "name": record.scan.stem.partition("_")[2] or record.scan.stem,
        "id": record.scan.columns,
        "poorlyRegistered": record.facts("register")["Failed"],
        "warnings": len(record.content["Warnings"]),
        "backdrops": backdrops(read_volume(record.path.with_name(record.outputs["registered"]))),
        "subsets": rows_of(_table(record, "plausibility:subsets")),
        "lengths": rows_of(_table(record, "plausibility:lengths")),
        "labelers": {
            name: _labeler_data(record, name, n_lines)
            for name in record.content["Parameters"]["labelers"]
        },
    }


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
    in_lesion = None
    if scalars and "lesion_share" in profiles:
        in_lesion = profiles["lesion_share"].to_numpy(float).reshape(shape)[:, :, 0]
    embedding = _table(record, f"embedding:{labeler}")
    layouts = dict(list(embedding.groupby("bundle"))) if embedding is not None else {}
    directions, fates = (
        record.facts(f"measure_{labeler}")["NodeDirections"],
        record.facts(f"fill_{labeler}").get("Candidates", {}),
    )
    of_atlas = {name: entry for name, entry in atlas.items() if not entry.get("FromCohort")}
    bundles, verdicts, aliases = [], record.verdicts(labeler), full_names(of_atlas)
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
                "frame": frame_of(atlas[name]),
                "direction": directions[name],
                "counts": {s: int(counts["streamline_count"][name, s]) for s in stages},
                "lines": _lines(stored, name, n_lines),
                "profiles": [pack(means[:, place, scalar], 8) for scalar in range(len(scalars))],
                "inLesion": None if in_lesion is None else pack(in_lesion[:, place], 8),
                "embedding": None
                if shown is None
                else [pack(shown[column].to_numpy(float), 8) for column in ("x", "y", "kept")],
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


def _lines(stages: dict[str, BundleFile], name: str, n_lines: float) -> dict[str, Any]:
    first = next(iter(stages.values()))  # after `--level minimal`, the cleaned one
    labelled = first.read(name)
    kept = np.isin(_marks(labelled), _marks(stages.get("cleaned", first).read(name)))
    generated = stages["filled"].read(name) if "filled" in stages else labelled[:0]
    samples = {
        "kept": sample_lines(labelled.streamlines, 0.5 * n_lines, kept),
        "removed": sample_lines(labelled.streamlines, 0.15 * n_lines, ~kept),
        "generated": sample_lines(generated.streamlines, 0.35 * n_lines, generated.generated),
    }
    return {kind: pack_lines(lines) for kind, lines in samples.items()}


def _marks(bundle: Bundle) -> np.ndarray:
    """What tells streamlines apart. Those tracked in a corridor have no index, but a start."""
    starts = bundle.streamlines.points[bundle.streamlines.offsets[:-1]]
    return np.column_stack([bundle.source_index, starts]).view("V32").ravel()
