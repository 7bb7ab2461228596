"""The agreement measures and density maps against scilpy's, on a 1 mm grid."""

import json
import subprocess
import sys

import numpy as np
import pandas as pd

import tractrel
from benchmarks.common import ENVIRONMENTS, WORK, in_template, rescan_file, show, timed
from tractrel.geometry.streamlines import Streamlines
from tractrel.io.streamlines.bundle_files import BundleFile
from tractrel.runtime.threads import thread_limit
from tractrel.steps.measure.science.density import DensityMap

# scilpy wants voxel coordinates with their origin at a voxel's corner.
_SCILPY = """
import json, sys, time
import numpy as np
from nibabel.streamlines import load
from scilpy.tractanalysis import reproducibility_measures as m
from scilpy.tractanalysis.streamlines_metrics import compute_tract_counts_map

lines = [load(path).streamlines for path in sys.argv[1:]]
for each in lines:
    each._data += np.float32(120.5)
started = time.perf_counter()
maps = [compute_tract_counts_map(each, (240, 240, 240)) for each in lines]
scores = {"seconds": time.perf_counter() - started}
if len(maps) == 2:
    dice, weighted = m.compute_dice_voxel(*maps)
    scores = {
        "dice": dice,
        "wdsc": m.compute_dice_voxel(*(d / len(s) for d, s in zip(maps, lines)))[1],
        "wdsc_counts": weighted,
        "density_correlation": m.compute_correlation(*maps),
        "adjacency_voxel_mm": m.compute_bundle_adjacency_voxel(*maps),
        "adjacency_streamline_mm": m.compute_bundle_adjacency_streamlines(*lines),
    }
print(json.dumps({key: float(value) for key, value in scores.items()}))
"""


def scilpy(*bundles: Streamlines) -> dict[str, float]:
    paths = [WORK / f"scilpy{place}.tck" for place in range(len(bundles))]
    for bundle, path in zip(bundles, paths, strict=True):
        tractrel.save_streamlines(bundle, path)
    return json.loads(
        subprocess.run(
            [ENVIRONMENTS / "scilpy/bin/python", "-c", _SCILPY, *paths],
            check=True,
            stdout=subprocess.PIPE,
        ).stdout
    )


files = [
    BundleFile(rescan_file(f"sub-canon_ses-{visit}", "space*cleaned*.trx")) for visit in (1, 2)
]
differences = {}
for name in ("AF_L", "CST_R", "UF_L", "ILF_R"):
    pair = [file.read(name).streamlines[:1500] for file in files]
    differences[name] = (
        (pd.Series(tractrel.compare_bundles(*pair)) - pd.Series(scilpy(*pair))).dropna().abs()
    )
largest = pd.DataFrame(differences).max(axis=1)
print("Largest difference from scilpy:", largest.to_string(), sep="\n")

whole = in_template("sub-canon_ses-1", 100_000)
seconds = {"scilpy": min(scilpy(whole)["seconds"] for _ in range(3))}
for threads in (1, 2):
    with thread_limit(threads):
        seconds[f"tractrel, {threads}"] = min(timed(DensityMap.of, whole)[0] for _ in range(3))
print("Density map of 100,000 streamlines, by number of threads; the best of three runs")
show(pd.DataFrame({"seconds": seconds, "times as fast": seconds["scilpy"] / pd.Series(seconds)}))
sys.exit(0 if np.all(largest < 1e-3) else "A measure differs from scilpy's.")
