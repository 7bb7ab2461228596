"""RecoBundles' bundles of the rescans through both levels, in each tool's layout.

The layouts must give the same tables, and mean FA must be that of MRtrix3's `tcksample`.
"""

import subprocess
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
from dipy.segment.bundles import RecoBundles

from benchmarks.common import (
    BIN,
    TWENTY,
    WORK,
    data,
    group_table,
    in_template,
    participant,
    rescan_file,
    result_file,
    run,
    show,
)
from tests.tool_layouts import LAYOUTS, write_layout
from tractrel.geometry.streamlines import Streamlines
from tractrel.io.files import atomic_folder
from tractrel.io.images import read_header
from tractrel.io.streamlines.files import read_streamlines, write_streamlines

FOLDER = WORK / "given"
SCANS = ["_".join(path.parts[-2:]) for path in sorted(data("rescan").glob("sub-*/ses-*"))]
_STREAMLINES = 100_000


def recobundles(scan: str) -> Path:
    """With the defaults of `dipy_recobundles`. It works in the template; the files are native."""
    if (folder := FOLDER / "recognised" / scan).exists():
        return folder
    native = read_streamlines(rescan_file(scan, "*wholebrain*.trx"))
    moved = nib.streamlines.ArraySequence(in_template(scan, _STREAMLINES))
    finder = RecoBundles(moved, greater_than=0, rng=np.random.default_rng(0))
    with atomic_folder(folder) as draft:
        for name in TWENTY:
            model = nib.streamlines.load(data(f"atlases/hcp842/{name}.trk")).streamlines
            _, rows = finder.recognize(
                model, model_clust_thr=2.5, reduction_thr=15, pruning_thr=8, slr=False
            )
            write_streamlines(draft / f"{name}.tck", native[np.array(rows, int)])
    return folder


def tcksample_mean(bundle: Path, fa: Path) -> float:
    """The streamlines' means, weighted by their lengths."""
    means = FOLDER / "means.txt"
    command = ["tcksample", bundle, fa, means, "-stat_tck", "mean", "-force", "-quiet"]
    subprocess.run(list(map(str, command)), check=True)
    found, lengths = np.loadtxt(means, ndmin=1), read_streamlines(bundle).lengths_mm()
    return float(np.average(found, weights=lengths))


def main() -> None:
    for scan in SCANS:
        bundles: dict[str, Streamlines] = {
            path.stem: read_streamlines(path) for path in sorted(recobundles(scan).glob("*.tck"))
        }
        grid = read_header(rescan_file(scan, "*-fa_dwimap.nii.gz")).grid
        for layout in LAYOUTS:
            write_layout(FOLDER / layout, layout, scan, bundles, grid)
    out, tools = FOLDER / "out", " ".join(str(FOLDER / layout) for layout in LAYOUTS)
    options = f"--labeler template given --no-fill --no-clean --bundles {' '.join(TWENTY)}"
    print(participant(data("rescan"), out, f"{options} --derivatives {tools}"))
    print(run(BIN / "tractrel", data("rescan"), out, "group"))
    report(out)


def report(out: Path) -> None:
    table = group_table(out, "bundles")
    keys = ["participant_id", "session_id", "bundle"]
    given = table[table["labeler"] != "template"].pivot(index=keys, columns="labeler")
    print("Largest gap between the layouts:")
    gaps = {
        name: np.nanmax(np.ptp(given[name], axis=1)) for name in ("streamline_count", "mean_fa")
    }
    show(pd.Series(gaps), 6)
    ours = given["mean_fa"].iloc[:, 0].dropna()
    theirs = [
        tcksample_mean(recobundles(scan) / f"{name}.tck", result_file(out, scan, "*-fa_*.gz"))
        for scan, name in (("_".join(key[:2]), key[2]) for key in ours.index)
    ]
    print("Mean FA, less that of tcksample:")
    show((ours - theirs).describe(), 4)
    show(table.groupby(["labeler", "verdict"]).size().unstack(fill_value=0))
    compared = group_table(out, "tool_comparison")
    show(compared.pivot_table("estimate", "measure", "labeler").iloc[:, -2:])


if __name__ == "__main__":
    main()
