"""The diffusion-weighted series that a simulated visit would give."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from tractrel.demo.simulation import Visit
from tractrel.geometry.volume import Volume
from tractrel.io.gradients import fsl_axes
from tractrel.io.images import write_volume


def simulate_dwi(
    visit: Visit, rng: np.random.Generator, n_directions: int = 30, shells: Sequence[int] = (1500,)
) -> tuple[Volume, np.ndarray, np.ndarray]:
    """Each voxel is a tensor along its first peak. Also gives b-values, and world directions."""
    directions = rng.standard_normal((n_directions * len(shells), 3))
    directions = np.r_[[[0, 0, 0]], directions / np.linalg.norm(directions, axis=1, keepdims=True)]
    b_values = np.r_[0, np.repeat(shells, n_directions)]
    brain = visit.fa.data > 0
    fibre, fa = visit.peaks.data[brain][:, :3], visit.fa.data[brain][:, None]
    fibre = fibre / np.linalg.norm(fibre, axis=1, keepdims=True)
    excess = fa / np.sqrt(3 - 2 * fa**2)  # eigenvalues are MD (1 + 2 excess) and MD (1 - excess)
    diffusivity = 0.8e-3 * (1 - excess + 3 * excess * (fibre @ directions.T) ** 2)
    data = np.zeros((*brain.shape, len(b_values)), np.float32)
    data[brain] = 1000 * np.exp(-b_values * diffusivity)
    data = np.abs(data + 5 * rng.standard_normal(data.shape, np.float32))
    return visit.fa.with_data(data), b_values, directions


def write_series(stem: Path, image: Volume, b_values: np.ndarray, directions: np.ndarray) -> None:
    """`<stem>_dwi.nii`, with FSL's two tables."""
    write_volume(Path(f"{stem}_dwi.nii"), image)
    np.savetxt(f"{stem}_dwi.bval", b_values[None])
    np.savetxt(f"{stem}_dwi.bvec", (directions @ fsl_axes(image.grid)).T)
