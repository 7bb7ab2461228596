"""The rules and the verdict on streamlines that other tools tracked, and on turned ones."""

import numpy as np
import pandas as pd
from scipy.spatial.transform import Rotation

from benchmarks.cases import COUNTERPARTS
from benchmarks.common import MNI, TWENTY, WORK, data, in_template, participant, show
from benchmarks.xtract import anatomy_scores
from tests.helpers import describe
from tractrel.atlas.derived import Anatomy
from tractrel.atlas.labelers import make_labeler
from tractrel.atlas.resolve import resolve_atlas
from tractrel.bids.records import read_records
from tractrel.io.bundle_files import BundleFile
from tractrel.io.itk_transforms import read_warp
from tractrel.io.streamline_files import read_streamlines, write_streamlines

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


def precision() -> None:
    rows, out = {}, WORK / "given"
    for option in ("--no-anatomy", "--track-bundles always", ""):
        participant(data("tracked"), out, f"{OPTIONS} {option}")
        files = [BundleFile(r.file("template:template:cleaned")) for r in read_records(out)]
        found = pd.DataFrame(
            anatomy_scores(name, file.read(name).streamlines) | {"count": file.count(name)}
            for file in files
            for name in TWENTY
        )
        rows[option or "default"] = {**found.mean(), "count": found["count"].median()}
    show(pd.DataFrame(rows).T)


def one_person() -> None:
    atlas, rows = resolve_atlas(str(data("atlases/hcp842"))), {}
    labeler = make_labeler("template", atlas, {})
    for side in ("Left", "Right"):
        for theirs, ours in COUNTERPARTS.items():
            name = f"{ours}_{side[0]}"
            lines = read_streamlines(data("one-person-bundles") / f"{side}_{theirs}.trk")
            near = lines[labeler.label(lines) == atlas.bundle_names.index(name)]
            kept = Anatomy(atlas).rules(name).following(near).judge(near).passed
            rows[theirs, side] = {"all": len(lines), "in radius": len(near), "kept": kept.sum()}
    table = pd.DataFrame(rows).T.sort_index()
    table.loc[("all", ""), :] = table.sum()
    show(table.assign(share=table["kept"] / table["in radius"]), 2)


def turned() -> None:
    record = read_records(WORK / "given")[-1]
    mrtrix = read_streamlines(next(data("tracked").glob("sub-*/ses-2/dwi/*.tck.gz")))
    sources = {
        "mrtrix": read_warp(record.file("to_template")).move(mrtrix),
        "sagittal": in_template("sub-sagittal_ses-1", 100_000),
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
    precision()
    one_person()
    turned()
