"""A phantom with real shapes: DWI simulated from ENIGMA's bundles, and labelled with HCP842's."""

import numpy as np
import pandas as pd
from scipy import ndimage
from scipy.spatial import KDTree

from benchmarks.common import MNI, TWENTY, WORK, data, participant, show
from tests.helpers import describe
from tests.phantom import fibre_shares, write_dwi
from tractrel.atlas.resolve import resolve_atlas
from tractrel.atlas.spaces import read_template, template_folder
from tractrel.demo import simulation
from tractrel.derivatives.records import read_records
from tractrel.geometry.centroid import mean_streamline
from tractrel.geometry.mdf import orient_like
from tractrel.geometry.resampling import resample
from tractrel.geometry.streamlines import Streamlines
from tractrel.geometry.volume import Grid, Volume
from tractrel.geometry.voxels import count_streamlines
from tractrel.io.itk_transforms import write_warp
from tractrel.io.streamlines.bundle_files import BundleFile

# What ENIGMA's names for the twenty contain, with {} for the side.
COUNTERPARTS = {
    "AF": "ArcuateFasciculus{}",
    "C": "Cingulum({0}_(Frontal|Parolf)|_.*{0}$)",
    "CST": "CorticospinalTract{}",
    "FAT": "FrontalAslantTract{}",
    "FPT": "CorticopontineTract{}_Frontal",
    "ILF": "InferiorLongitudinalFasciculus{}",
    "MdLF": "MiddleLongitudinalFasciculus{}",
    "OR": "OpticRadiation{}",
    "SLF": "SuperiorLongitudinalFasciculus{}",
    "UF": "UncinateFasciculus{}",
}
VOXEL_MM, END_REACH_MM, INSIDE_SHARE = 2, 10, 0.95


def scores(found: Streamlines, parts: list[Streamlines], grid: Grid) -> dict[str, float]:
    """Valid streamlines stay within a voxel of the true bundle, and join the ends of one part."""
    truth = count_streamlines(Streamlines.concatenate(parts), grid) > 0
    touched = count_streamlines(found, grid) > 0
    extent = {"overlap": touched[truth].mean(), "overreach": touched[~truth].sum() / truth.sum()}
    if not len(found):
        return extent
    lines, joins = resample(found, 50), np.zeros(len(found), bool)
    near = Volume(ndimage.binary_dilation(truth), grid.affine).sample_nearest(lines.reshape(-1, 3))
    for part in map(resample, parts):
        part = orient_like(part, mean_streamline(part))
        gaps = [[KDTree(part[:, a]).query(lines[:, b])[0] for b in (0, -1)] for a in (0, -1)]
        ways = np.maximum(gaps[0][0], gaps[1][1]), np.maximum(gaps[0][1], gaps[1][0])
        joins |= np.minimum(*ways) <= END_REACH_MM
    valid = (joins & (near.reshape(len(found), -1).mean(axis=1) >= INSIDE_SHARE)).mean()
    return {"valid": valid, "invalid": 1 - valid, **extent}


rng, template = np.random.default_rng(0), read_template(template_folder(MNI))
warps = simulation.draw_visit(simulation.draw_person(template, rng), template, rng).registration
atlas = resolve_atlas(str(data("atlases/enigma")))
bundles = pd.Series({name: warps.to_native.move(atlas.bundle(name)) for name in atlas.bundle_names})
everything = Streamlines.concatenate(bundles)
grid, bids = Grid.around(everything.bounds(), VOXEL_MM, 10), WORK / "shapes"
if not bids.exists():
    shares, directions = fibre_shares(everything, grid)
    brain = (warps.to_template.pull(template.mask, grid).data.ravel() > 0.5) | shares.any(axis=1)
    base = describe(bids) / "sub-a/dwi/sub-a"
    write_dwi(base, grid, shares, directions, brain, rng)
    write_warp(base.with_name(f"sub-a_from-{MNI}_to-dwi_mode-image_xfm.h5"), warps.to_template)

rows = {}
for options in ("", "--track-bundles never", "--no-anatomy"):
    out = WORK / "shapes-results"
    common = f"--labeler template fiesta --no-fill --replace --bundles {' '.join(TWENTY)}"
    participant(bids, out, f"{common} {options}")
    for labeler in ("template", "fiesta"):
        found = BundleFile(read_records(out)[0].file(f"native:{labeler}:cleaned"))
        by_bundle = pd.DataFrame(
            scores(
                found.read(name).streamlines,
                list(bundles.filter(regex=COUNTERPARTS[name[:-2]].format(name[-1]))),
                grid,
            )
            for name in TWENTY
        )
        rows[options or "default", labeler] = by_bundle.mean()
show(pd.DataFrame(rows).T, 2)
