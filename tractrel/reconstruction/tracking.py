"""Whole-brain probabilistic tracking with DIPY."""

from collections.abc import Iterator

import numpy as np
from dipy.core.sphere import HemiSphere
from dipy.tracking.stopping_criterion import ThresholdStoppingCriterion
from dipy.tracking.tracker import probabilistic_tracking
from scipy import ndimage
from scipy.spatial.transform import Rotation

from tractrel.errors import BadDataError
from tractrel.geometry.streamlines import Streamlines
from tractrel.geometry.volume import Volume, apply_affine
from tractrel.reconstruction.harmonics import coarse_sphere, harmonic_basis, harmonic_order
from tractrel.runtime.progress import Progress
from tractrel.runtime.seeds import library_seed
from tractrel.runtime.threads import thread_count

STEP_MM = (1.0, 1.5)  # half a voxel, within these bounds
MAX_ANGLE_DEGREES = 30.0
SEED_FA = 0.25
STOP_FA = 0.12
LENGTH_MM = (20.0, 250.0)
_SEEDS_PER_BATCH = 20_000
_MIN_YIELD = 0.01


def track(
    fod: Volume, peaks: Volume, fa: Volume, n_streamlines: int, rng: np.random.Generator
) -> Iterator[Streamlines]:
    """Exactly `n_streamlines` from random seeds in white matter, a batch at a time."""
    if not (fa.data > SEED_FA).any():
        raise BadDataError(f"no voxel has FA above {SEED_FA}. Check the gradient files and mask.")
    box = ndimage.find_objects(ndimage.binary_dilation(fa.data > STOP_FA).astype(np.uint8))[0]
    affine = fa.affine.copy()
    affine[:3, 3] += affine[:3, :3] @ [axis.start for axis in box]
    coefficients = fod.data[box]
    stopping = ThresholdStoppingCriterion(fa.data[box].astype(float), STOP_FA)
    seed_voxels = np.argwhere((fa.data > SEED_FA) & peaks.data.any(axis=-1))

    progress = Progress("tracking", n_streamlines)
    missing = n_streamlines
    while missing:
        voxels = seed_voxels[rng.integers(len(seed_voxels), size=_SEEDS_PER_BATCH)]
        positions = apply_affine(fa.affine, voxels + rng.uniform(-0.5, 0.5, voxels.shape))
        # Few directions make tracking quick. Turning them for each batch leaves none favoured.
        sphere = HemiSphere(xyz=Rotation.random(None, rng).apply(coarse_sphere().vertices))
        # DIPY steps along voxel axes, so its sphere is turned into world axes to read the FOD.
        basis = harmonic_basis(sphere.vertices @ fa.grid.axes.T, harmonic_order(fod))
        batch = Streamlines.of(
            probabilistic_tracking(
                positions.astype(float),
                stopping,
                affine,
                seed_directions=_draw_peak(peaks.data[tuple(voxels.T)], rng) @ fa.grid.axes,
                sf=_sharpened(coefficients, basis),
                sphere=sphere,
                min_len=LENGTH_MM[0],
                max_len=LENGTH_MM[1],
                step_size=float(np.clip(fa.grid.voxel_mm.mean() / 2, *STEP_MM)),
                max_angle=MAX_ANGLE_DEGREES,
                nbr_threads=thread_count(),
                random_seed=library_seed(rng),
            )
        )
        lengths = batch.lengths_mm()
        batch = batch[(lengths >= LENGTH_MM[0]) & (lengths <= LENGTH_MM[1])]
        if len(batch) < _MIN_YIELD * _SEEDS_PER_BATCH:
            raise BadDataError(
                f"tracking stopped: only {len(batch)} of {_SEEDS_PER_BATCH} seeds reached "
                f"{LENGTH_MM[0]:g} mm. Check the gradient files and the mask."
            )
        batch = batch[:missing]
        missing -= len(batch)
        progress.advance(len(batch))
        yield batch


def _sharpened(coefficients: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """Amplitudes with narrower lobes. Each voxel keeps its height, and so its say among others."""
    amplitudes = np.zeros((*coefficients.shape[:3], len(basis)))
    for slab, target in zip(coefficients, amplitudes, strict=True):
        values = np.maximum(slab @ basis.T.astype(np.float32), 0)
        height = values.max(axis=-1, keepdims=True) + 1e-12
        # A FOD's lobes are far wider than the fibres' spread. Drawing from its fourth power more
        # than doubles the streamlines that follow a known bundle.
        target[:] = height * np.square(np.square(values / height))
    return amplitudes


def _draw_peak(peaks: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """One unit direction per row, each peak as likely as it is large."""
    peaks = peaks.reshape(len(peaks), -1, 3).astype(float)
    heights = np.linalg.norm(peaks, axis=-1)
    running = heights.cumsum(axis=1)
    drawn = (
        np.arange(len(peaks)),
        (running > rng.random((len(peaks), 1)) * running[:, -1:]).argmax(1),
    )
    return peaks[drawn] / heights[drawn][:, None]
