"""A real brain's fibres, simulated with three shells at the size of a research scan."""

from pathlib import Path

import numpy as np
from dipy.core.sphere import fibonacci_sphere
from scipy.spatial.transform import Rotation

from benchmarks.common import WORK, data
from tests.helpers import describe
from tractrel.demo.diffusion import write_series
from tractrel.geometry.volume import Grid, Volume
from tractrel.io.files import atomic_folder
from tractrel.io.images import read_volume, write_volume
from tractrel.steps.models.science.harmonics import coarse_sphere, harmonic_basis, harmonic_order

# The voxel in mm, the volumes at b = 0, and those of each shell.
SIZES = {"research": (1.5, 6, 32), "hcp": (1.25, 18, 90)}
_SHELLS = (1000, 2000, 3000)
_B0, _NOISE = 1000, 30


def _source(pattern: str, ndim: int = 3) -> Volume:
    return read_volume(next(data("tracked").glob(f"*/ses-1/dwi/{pattern}")), ndim)


def _scheme(n_b0: int, per_shell: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    sphere = fibonacci_sphere(2 * per_shell, randomize=False)
    half = sphere[np.argsort(sphere[:, 1])[:per_shell]]
    shells = [Rotation.random(rng=rng).apply(half) for _ in _SHELLS]
    b_values = np.repeat([0, *_SHELLS], [n_b0, *map(len, shells)])
    return b_values, np.concatenate([np.zeros((n_b0, 3)), *shells])


def _write(base: Path, voxel_mm: float, n_b0: int, per_shell: int) -> None:
    rng, fod, md = np.random.default_rng(0), _source("*fod*", 4), _source("*-md_*")
    corners = md.grid.centres()[[0, -1]]
    grid = Grid.around(corners, voxel_mm)
    md, fibres = md.on(grid), coarse_sphere().vertices
    brain = md.with_data(md.data > 3e-4)
    b_values, directions = _scheme(n_b0, per_shell, rng)
    of_fibre = np.exp(-b_values * (0.2e-3 + 1.6e-3 * (fibres @ directions.T) ** 2))
    basis, series = harmonic_basis(fibres, harmonic_order(fod)), []
    for points in np.array_split(brain.points_where(brain.data), 50):
        shares = (fod.sample(points, 0) @ basis.T).clip(min=1e-9)
        fluid = np.interp(md.sample(points, 0), [0.8e-3, 2e-3], [0, 1])[:, None]
        tissue = shares @ of_fibre / shares.sum(axis=1, keepdims=True)
        signal = _B0 * (tissue + fluid * (np.exp(-3e-3 * b_values) - tissue))
        real, imaginary = rng.normal(0, _NOISE, (2, *signal.shape))
        series.append(np.hypot(signal + real, imaginary).astype(np.int16))
    image = np.zeros((*grid.shape, len(b_values)), np.int16)
    image[brain.data] = np.concatenate(series)
    write_series(Path(f"{base}_desc-preproc"), md.with_data(image), b_values, directions)
    write_volume(Path(f"{base}_desc-brain_mask.nii.gz"), brain)


def simulated_scan(size: str) -> Path:
    """A dataset of one scan."""
    if not (folder := WORK / f"{size}-size").exists():
        with atomic_folder(folder) as draft:
            _write(describe(draft) / "sub-a/dwi/sub-a", *SIZES[size])
    return folder
