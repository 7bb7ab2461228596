"""A smooth warp between two images of like contrast, by greedy steps on local correlation.

The measure and the smoothing are SyN's (Avants et al. 2008). Warping one image, and not both
half way, is as accurate for so stiff a field, and takes a twentieth of ANTs' time.
"""

import numpy as np
from scipy import ndimage

from tractrel.geometry.volume import Grid, Volume
from tractrel.steps.register.science.pose import blurred

_LEVELS = ((2, 20), (1, 10))  # voxels that are merged along each axis, and steps
_WINDOW = 3  # voxels
_STEP = 0.3  # voxels, where the field changes most
_STEP_BLUR, _FIELD_BLUR = 1.73, 1.41  # voxels
# FA only resembles its target. A field that is less stiff chases the differences, and in simulation
# ends farther from the true warp than the affine did.


def find_field(moving: Volume, fixed: Volume, ignored: np.ndarray | None = None) -> Volume:
    """Displacements from `fixed` to `moving`, two images on one upright grid.

    The `ignored` voxels of `moving` pull nowhere, and go with their surroundings.
    """
    hidden = None if ignored is None else moving.with_data(ignored.astype(np.float32))
    field = fixed.with_data(np.zeros((*fixed.grid.shape, 3), np.float32))
    for merged, n_steps in _LEVELS:
        voxel_mm = merged * float(fixed.grid.voxel_mm[0])
        shape = tuple(-(-size // merged) for size in fixed.grid.shape)
        grid = Grid(shape, fixed.affine @ np.diag([merged] * 3 + [1]))
        source, target = (blurred(each, (merged - 1) * voxel_mm / 4) for each in (moving, fixed))
        points, wanted = grid.centres(), target.on(grid).data
        field = Volume(field.sample(points, None).reshape(*shape, 3), grid.affine)
        for _ in range(n_steps):
            moved = points + field.data.reshape(-1, 3)
            ascent = _ascent(source.sample(moved, 0).reshape(shape), wanted)
            if hidden:
                shares = hidden.sample(moved, 0).reshape(shape)
                ascent[ndimage.maximum_filter(shares > 0.5, _WINDOW)] = 0
            step = _smooth(ascent, _STEP_BLUR).reshape(-1, 3)
            step *= _STEP * voxel_mm / (np.sqrt(np.einsum("nc,nc->n", step, step).max()) + 1e-20)
            composed = step + field.sample(points + step, None)
            field = field.with_data(_smooth(composed.reshape(*shape, 3), _FIELD_BLUR))
    return field


def _smooth(vectors: np.ndarray, sigma: float) -> np.ndarray:
    """One small matrix product for each axis, which is far quicker than a filter."""
    for axis in range(3):
        size = vectors.shape[axis]
        weights = ndimage.gaussian_filter1d(
            np.eye(size, dtype=np.float32), sigma, 0, mode="nearest"
        )
        vectors = np.moveaxis(np.tensordot(weights, vectors, (1, axis)), 0, axis)
    return np.ascontiguousarray(vectors)


def _ascent(found: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The way to move each voxel that raises the squared correlation in its window."""
    found, wanted = (each / (each.max() + np.float32(1e-20)) for each in (found, wanted))
    mean_f, mean_w, ff, ww, fw = (
        ndimage.uniform_filter(each, _WINDOW)
        for each in (found, wanted, found * found, wanted * wanted, found * wanted)
    )
    ff, ww, fw = (
        (ff - mean_f**2).clip(min=0) + 1e-4,
        (ww - mean_w**2).clip(min=0) + 1e-4,
        fw - mean_f * mean_w,
    )
    force = fw.clip(min=0) / (ff * ww) * (wanted - mean_w - fw / ff * (found - mean_f))
    return np.stack(np.gradient(found), axis=-1) * force[..., None]
