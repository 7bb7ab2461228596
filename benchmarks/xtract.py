"""Scoring against XTRACT (Warrington et al. 2020), whose tracts owe nothing to our atlases."""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from benchmarks.common import data
from tractrel.geometry.resampling import resample_by_step
from tractrel.geometry.streamlines import Streamlines
from tractrel.geometry.volume import Grid
from tractrel.io.images import read_volume

# It has no counterpart of FPT, and divides SLF otherwise.
_NAMES = {"AF": "af", "C": "cbd", "CST": "cst", "FAT": "fa"}
_NAMES |= {"ILF": "ilf", "MdLF": "mdlf", "OR": "or", "UF": "uf"}
_MOST_STREAMLINES = 2000  # so that a bundle does not cover more for its size alone
_NEAR_MM = 3


class _Tract(NamedTuple):
    grid: Grid
    extent: np.ndarray
    core: np.ndarray
    waypoints: list[np.ndarray]


@cache
def _tract(name: str) -> _Tract:
    folder = data("xtract") / name
    people = read_volume(folder / "population.nii.gz")
    share = people.data.ravel() / people.data.max()
    regions = (read_volume(path).data > 0 for path in sorted(folder.glob("[st]*.nii.gz")))
    widened = [ndimage.binary_dilation(region, iterations=_NEAR_MM).ravel() for region in regions]
    return _Tract(people.grid, share >= 0.05, share >= 0.75, widened)


def anatomy_scores(name: str, bundle: Streamlines) -> dict[str, float]:
    """For a bundle of HCP842 in template space. An empty one scores 0."""
    if name[:-2] not in _NAMES:
        return {}
    return tract_scores(f"{_NAMES[name[:-2]]}_{name[-1].lower()}", bundle)


def tract_scores(name: str, bundle: Streamlines) -> dict[str, float]:
    """The same against the tract that XTRACT calls so, such as `af_l`."""
    if not len(bundle):
        return {"precision": 0, "coverage": 0, "waypoints": 0}
    chosen = np.random.default_rng(0).permutation(len(bundle))[:_MOST_STREAMLINES]
    lines, tract = resample_by_step(bundle[chosen], 1), _tract(name)
    voxels = tract.grid.flat_index(lines.points).clip(min=0)
    beyond_mm = lines.points[:, 0] * (1 if name.endswith("_l") else -1)
    return {
        "precision": tract.extent[voxels].mean(),
        "coverage": tract.core[np.unique(voxels)].sum() / tract.core.sum(),
        "waypoints": np.all([lines.any_point(w[voxels]) for w in tract.waypoints], axis=0).mean(),
        "crossing %": 100 * lines.any_point(beyond_mm > _NEAR_MM).mean(),
    }
