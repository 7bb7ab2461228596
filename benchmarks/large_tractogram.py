"""The default participant level on 1 and on 10 million streamlines: a real scan's, jittered."""

import shutil

import numpy as np

from benchmarks.common import WORK, participant, rescan_file
from tests.helpers import describe
from tractrel.io.files import link_file
from tractrel.io.streamlines.files import read_streamlines
from tractrel.io.streamlines.tck import write_tck

SCAN = "sub-canon_ses-1"
rng, source = (
    np.random.default_rng(0),
    read_streamlines(rescan_file(SCAN, "*wholebrain*.trx"))[:100_000],
)
costs = []
for millions in (1, 10):
    folder = WORK / f"millions{millions}"
    dwi = describe(folder / "bids") / "sub-canon/ses-1/dwi"
    for name in ("fa", "md", "peaks"):
        path = rescan_file(SCAN, f"*param-{name}_dwimap.nii.gz")
        link_file(path, dwi / path.name)
    shifts = (
        rng.normal(0, 0.5, (len(source), 3)).astype("f4").repeat(source.counts, axis=0)
        for _ in range(10 * millions)
    )
    write_tck(
        dwi / f"{SCAN}_streamlines.tck",
        (source.with_points(source.points + shift) for shift in shifts),
    )
    costs.append(participant(folder / "bids", folder / "out", one_cpu=True))
    print(f"{millions} million: {costs[-1]}", flush=True)
    shutil.rmtree(folder)
print(f"Ratio of times: {costs[1].seconds / costs[0].seconds:.1f}")
