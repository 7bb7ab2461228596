"""What weighing by tissue does to the rescans' profiles, and to a wet plaque.

Usage: python -m benchmarks.fluid
"""

from functools import cache

import numpy as np
import pandas as pd

from benchmarks.common import TWENTY, data, rescan_file, show
from tests.patients import ball
from tractrel.atlas.derived import Anatomy
from tractrel.atlas.resolve import resolve_atlas
from tractrel.geometry.streamlines import Streamlines
from tractrel.geometry.volume import Volume
from tractrel.geometry.warp import Warp
from tractrel.inputs.checks.science.values import measured
from tractrel.io.images import read_volume
from tractrel.io.itk_transforms import read_warp
from tractrel.io.streamlines.bundle_files import BundleFile
from tractrel.steps.measure.science.fluid import Fluid
from tractrel.steps.measure.science.profiles import ScalarMaps
from tractrel.steps.measure.science.stages import Stage, Stages
from tractrel.steps.measure.science.summary import summarise_stages

PEOPLE = ("canon", "sagittal", "toshiba", "xa30")
# Deep in white matter, and on the wall of the ventricle. A plaque takes 70% of the FA.
PLAQUES = {"AF_L": (-36, -24, 28), "OR_L": (-33, -52, 6)}
_RADIUS_MM, _DIFFUSIVITIES = 7, (1.4e-3, 1.7e-3)


@cache
def _anatomy() -> Anatomy:
    return Anatomy(resolve_atlas(str(data("atlases/hcp842"))))


def _maps(scan: str) -> dict[str, Volume]:
    files = {name: rescan_file(scan, f"*tensor_param-{name}_*.gz") for name in ("fa", "md")}
    return {name: measured(name, read_volume(path)) for name, path in files.items()}


def profiles(scan: str, maps: dict[str, Volume], bundles: list[str]) -> pd.Series:
    file = BundleFile(rescan_file(scan, "atlas-*desc-cleaned_tractogram.trx"))
    lines = {bundle: file.read(bundle).streamlines for bundle in bundles}
    return profiles_along(lines, read_warp(rescan_file(scan, "*to-dwi*.h5")), maps)


def profiles_along(
    bundles: dict[str, Streamlines], warp: Warp, maps: dict[str, Volume]
) -> pd.Series:
    """By node, scalar, whether it is weighted, and bundle. MD is in µm²/ms."""
    scalars, found = ScalarMaps(maps), {}
    fluids = {"plain": None, "weighted": Fluid.of(maps["md"], scalars)}
    for bundle, lines in bundles.items():
        lines = lines[:: 1 + len(lines) // 500]
        stages, model = Stages([Stage(lines, warp.move(lines))]), _anatomy().model(bundle)
        for how, fluid in fluids.items():
            own = summarise_stages(stages, warp, model, scalars, fluid=fluid)[0].profiles
            found["fa", how, bundle] = own["fa"].mean
            found["md", how, bundle] = 1000 * own["md"].mean
    return pd.DataFrame(found).stack([0, 1, 2], future_stack=True)


def repeats() -> pd.DataFrame:
    first, second = (
        pd.concat([profiles(scan, _maps(scan), TWENTY) for scan in scans], axis=1)
        for scans in ([f"sub-{person}_ses-{visit}" for person in PEOPLE] for visit in (1, 2))
    )
    squares = {
        "RMS difference between repeats": ((first - second) ** 2).mean(axis=1),
        "SD between people": ((first + second) / 2).var(axis=1),
    }
    return pd.DataFrame(squares).groupby(level=[1, 2]).mean() ** 0.5


def plaque_kept(scan: str, bundle: str, diffusivity: float) -> pd.Series:
    """The largest change in the weighted profile, as a share of that in the plain one."""
    maps, to_native = _maps(scan), read_warp(rescan_file(scan, "*to-dwi*.h5")).inverse()
    fa, md = maps.values()
    centre = to_native.move_points(np.array([PLAQUES[bundle]], np.float32))
    share = ball(fa.grid, centre, _RADIUS_MM).data * (md.data < diffusivity)
    ill = {
        "fa": fa.with_data(fa.data * (1 - 0.7 * share)),
        "md": md.with_data(md.data + share * (diffusivity - md.data)),
    }
    change = (profiles(scan, ill, [bundle]) - profiles(scan, maps, [bundle])).abs()
    largest = change.groupby(level=[1, 2]).max().unstack()
    return largest["weighted"] / largest["plain"]


if __name__ == "__main__":
    show(repeats(), 4)
    cases = [(p, b, d) for p in PEOPLE for b in PLAQUES for d in _DIFFUSIVITIES]
    show(
        pd.DataFrame({case: plaque_kept(f"sub-{case[0]}_ses-1", *case[1:]) for case in cases}).T, 2
    )
