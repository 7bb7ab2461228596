"""Bundles from tractograms that other tools tracked, and from holed, narrowed or turned ones.

Usage: python -m benchmarks.given_tractograms [PART...]
"""

import sys
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
from dipy.tracking.streamlinespeed import compress_streamlines
from scipy.spatial.distance import cdist
from scipy.spatial.transform import Rotation

from benchmarks.anatomy import count_found, scores, summary
from benchmarks.cases import COUNTERPARTS, HELD_OUT
from benchmarks.common import (
    MNI,
    TWENTY,
    WORK,
    data,
    in_template,
    participant,
    rescan_file,
    run,
    show,
)
from tests.helpers import describe
from tractrel.atlas.derived import Anatomy
from tractrel.atlas.labelers import make_labeler
from tractrel.atlas.resolve import resolve_atlas
from tractrel.derivatives.records import read_records
from tractrel.geometry.centroid import mean_streamline
from tractrel.geometry.mdf import orient_like
from tractrel.geometry.resampling import resample, resample_by_step
from tractrel.geometry.streamlines import Streamlines
from tractrel.interfaces import Judge, Label
from tractrel.io.files import link_file, read_json
from tractrel.io.images import read_volume, write_volume
from tractrel.io.itk_transforms import read_warp
from tractrel.io.streamlines.files import read_streamlines, write_streamlines

OPTIONS = f"--no-fill --bundles {' '.join(TWENTY)}"
# Only the mirrors are among the turns that the verdict itself tries, and it has another centre.
TURNS = {
    "true": np.eye(3),
    "mirrorY": np.diag([1, -1, 1]),
    "mirrorZ": np.diag([1, 1, -1]),
    "z180": np.diag([-1, -1, 1]),
    "swapYZ": np.eye(3)[[0, 2, 1]],
    "cycle": np.eye(3)[[1, 2, 0]],
    "x60": Rotation.from_euler("x", 60, degrees=True).as_matrix(),
    "z45": Rotation.from_euler("z", 45, degrees=True).as_matrix(),
}
CENTRE = np.array([0, -18, 18])
HOLE_RADII_MM = (12, 8)  # on the left, and on the right


def deterministic(algorithm: str, directions: Path, mask: Path, count: int) -> Streamlines:
    if not (path := WORK / f"{algorithm}-{directions.name.partition('.')[0]}.tck").exists():
        options = f"-algorithm {algorithm} -select {count} -minlength 20 -step 1 -angle 45"
        run("tckgen", directions, path, "-seed_image", mask, "-mask", mask, *options.split())
    return read_streamlines(path)


def beside_fa(name: str, folders: list[Path], tractogram_of: Callable[[Path], Streamlines]) -> Path:
    """A dataset with a tractogram for each of these scans' folders, and nothing else but FA."""
    if not (bids := WORK / f"given-{name}").exists():
        for source in folders:
            fa = next(source.glob("*-fa_dwimap.nii.gz"))
            folder, stem = (
                describe(bids).joinpath(*source.parts[-3:]),
                "_".join(source.parts[-3:-1]),
            )
            link_file(fa, folder / fa.name)
            write_streamlines(folder / f"{stem}_streamlines.tck", tractogram_of(source))
    return bids


def compare(runs: dict[str, tuple[Path, str]]) -> None:
    rows = {}
    for name, (bids, options) in runs.items():
        out = WORK / f"results-{bids.name}{options.replace(' ', '-')}"
        participant(bids, out, f"{OPTIONS} {options}")
        records = read_records(out)
        rows[name] = {**summary(scores(records, "cleaned")), "found": count_found(records)}
    show(pd.DataFrame(rows).T)


def bundle_tracking() -> None:
    def given(folder: Path) -> Streamlines:
        return read_streamlines(next(folder.glob("*.tck.gz")))

    folders = sorted(data("tracked").glob("sub-*/ses-*/dwi"))
    compare(
        {
            "with its FOD": (data("tracked"), ""),
            "with FA alone": (beside_fa("probabilistic", folders, given), ""),
            "--track-bundles never": (data("tracked"), "--track-bundles never"),
            "--no-anatomy": (data("tracked"), "--no-anatomy"),
        }
    )


def other_trackers() -> None:
    def on_the_fod(folder: Path) -> Streamlines:
        fod, mask = (next(folder.glob(pattern)) for pattern in ("*-fod_*", "*mask*"))
        return deterministic("SD_STREAM", fod, mask, 100_000)

    def on_peaks(folder: Path) -> Streamlines:
        fa, white = read_volume(next(folder.glob("*-fa_dwimap.nii.gz"))), WORK / "white.nii"
        write_volume(white, fa.with_data(fa.data > 0.15))
        return deterministic("FACT", next(folder.glob("*-peaks_dwimap.nii.gz")), white, 200_000)

    def compressed(folder: Path) -> Streamlines:
        return Streamlines.of(compress_streamlines(list(on_peaks(folder)), tol_error=0.5))

    canon = sorted(data("tracked").glob("sub-*/ses-*/dwi"))
    held_out = [rescan_file(scan, "record.json").parent for scan in HELD_OUT.scans]
    compare(
        {
            "SD_STREAM": (beside_fa("sd-stream", canon, on_the_fod), ""),
            "FACT": (beside_fa("fact", held_out, on_peaks), ""),
            "FACT, compressed": (beside_fa("compressed-fact", held_out, compressed), ""),
        }
    )


def trunk_middle(model: Streamlines) -> np.ndarray:
    """The point of the bundle's middle half that most of its streamlines pass within 6 mm of."""
    lines = resample(model[:300], 41)
    places = lines[:60, 10:31].reshape(-1, 3)
    passing = sum(cdist(places, line).min(axis=1) < 6 for line in lines)
    return places[np.argmax(passing)]


def holes() -> None:
    """Each of the twenty in turn loses every streamline, of any bundle, through its trunk."""
    atlas, rows = resolve_atlas(str(data("atlases/hcp842"))), []
    scan, folder = "sub-sagittal_ses-1", WORK / "holes"
    folder.mkdir(exist_ok=True)
    whole = read_streamlines(rescan_file(scan, "*wholebrain*.trx"))[:50_000]
    to_template = rescan_file(scan, "*to-dwi*.h5")
    moved = resample_by_step(read_warp(to_template).move(whole), 1)
    for place, name in enumerate(TWENTY):
        twin, radius_mm = TWENTY[place ^ 1], HOLE_RADII_MM[place % 2]
        gaps_mm = np.linalg.norm(moved.points - trunk_middle(atlas.bundle(name)), axis=1)
        write_streamlines(folder / "holed.tck", whole[~moved.any_point(gaps_mm < radius_mm)])
        given = {"tractogram": folder / "holed.tck", "to_template": to_template}
        given |= {"atlas": atlas.folder, "bundles": [name, twin]}
        candidates = Label(**given).run(cwd=str(folder)).outputs.candidates
        fa = rescan_file(scan, "*-fa_dwimap.nii.gz")
        Judge(**given, candidates=candidates, fa=fa, own_directions=True).run(cwd=str(folder))
        judged = read_json(folder / "verdicts.json")
        verdicts = judged[name]["Verdict"], judged[twin]["Verdict"]
        rows.append((name, radius_mm, *verdicts, judged[name]["Reason"][:40]))
    show(pd.DataFrame(rows, columns=["bundle", "radius", "verdict", "its twin", "reason"]))


def halved(bundle: Streamlines, half: str) -> Streamlines:
    """Its `inner` half, that on one `side` of its course, or the `whole`."""
    lines = resample(bundle)
    course = mean_streamline(lines)
    offsets = (orient_like(lines, course) - course)[:, 3:-3]
    across = offsets.mean(axis=1)
    rank = {
        "whole": np.zeros(len(lines)),
        "inner": np.linalg.norm(offsets, axis=2).mean(axis=1),
        "side": across @ np.linalg.svd(across, full_matrices=False)[2][0],
    }[half]
    return bundle[rank <= np.median(rank)]


def narrow() -> None:
    """Tractograms that hold only sound bundles, as they are and at half their cross-section."""
    atlas, rows, folder = resolve_atlas(str(data("atlases/hcp842"))), {}, WORK / "narrow"
    folder.mkdir(exist_ok=True)
    sources = {
        "HCP842's twenty": [data(f"atlases/hcp842/{name}.trk") for name in TWENTY],
        "Classifyber": sorted(data("one-person-bundles").glob("*.trk")),
        "ENIGMA": sorted(data("atlases/enigma").glob("*.tt.gz")),
    }
    for source, paths in sources.items():
        bundles = [lines[:: 1 + len(lines) // 1500] for lines in map(read_streamlines, paths)]
        for half in ("whole", "inner", "side"):
            narrowed = Streamlines.concatenate(halved(bundle, half) for bundle in bundles)
            write_streamlines(folder / "narrow.tck", narrowed)
            given = {"tractogram": folder / "narrow.tck", "atlas": atlas.folder, "bundles": TWENTY}
            candidates = Label(**given).run(cwd=str(folder)).outputs.candidates
            Judge(**given, candidates=candidates).run(cwd=str(folder))
            judged = read_json(folder / "verdicts.json").values()
            rows[source, half] = {
                "found": sum(own["Verdict"] == "found" for own in judged),
                "interrupted": sum("interrupted" in own["Reason"] for own in judged),
            }
    show(pd.DataFrame(rows).T)


def one_person() -> None:
    atlas, rows = resolve_atlas(str(data("atlases/hcp842"))), {}
    labeler = make_labeler("template", atlas, {})
    for side in ("Left", "Right"):
        for theirs, ours in COUNTERPARTS.items():
            name = f"{ours}_{side[0]}"
            lines = read_streamlines(data("one-person-bundles") / f"{side}_{theirs}.trk")
            near = lines[labeler.label(lines) == atlas.bundle_names.index(name)]
            kept = Anatomy(atlas).rules(name).following(near).grade(near).passed
            rows[theirs, side] = {"all": len(lines), "in radius": len(near), "kept": kept.sum()}
    table = pd.DataFrame(rows).T.sort_index()
    table.loc[("all", ""), :] = table.sum()
    show(table.assign(share=table["kept"] / table["in radius"]), 2)


def turned() -> None:
    record = read_records(WORK / "results-tracked")[-1]
    mrtrix = read_streamlines(next(data("tracked").glob("sub-*/ses-2/dwi/*.tck.gz")))
    sources = {
        "mrtrix": read_warp(record.file("to_template")).move(mrtrix),
        "sagittal": in_template("sub-sagittal_ses-1", 50_000),
    }
    bids, out = describe(WORK / "turned"), WORK / "turned-results"
    for person, lines in sources.items():
        for name, turn in TURNS.items():
            stem = f"sub-{person}/ses-{name}/dwi/sub-{person}_ses-{name}_space-{MNI}"
            moved = lines.with_points((lines.points - CENTRE) @ turn.T + CENTRE)
            write_streamlines(bids / f"{stem}_tractogram.tck", moved)
    participant(bids, out, f"{OPTIONS} --no-clean")
    verdicts = pd.DataFrame(
        {**vars(record.scan), "verdict": judged["Verdict"]}
        for record in read_records(out)
        for judged in record.verdicts("template").values()
    )
    show(pd.crosstab(verdicts["session"], [verdicts["subject"], verdicts["verdict"]]))


if __name__ == "__main__":
    listed = (bundle_tracking, other_trackers, holes, narrow, one_person, turned)
    parts = {part.__name__: part for part in listed}
    for chosen in sys.argv[1:] or parts:
        parts[chosen]()
