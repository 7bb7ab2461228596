"""Slices whose signal was lost to a movement during their weighting (Andersson et al. 2016)."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from tractrel.geometry.morphology import deeper_than, grown
from tractrel.geometry.volume import Volume, apply_affine
from tractrel.runtime.threads import thread_map
from tractrel.steps.correct.science.alignment import Shell
from tractrel.steps.correct.science.prediction import prediction_weights, predictions
from tractrel.steps.correct.science.resampling import beyond_slab

_RIM_MM = 4.0
_FAINT = 0.4  # of the typical signal; a rough mask holds some voxels that are no tissue
_SMALLEST_SLICE_MM2 = 1000.0  # of brain; in less, one bundle may darken it all
_LEAST_LOSS, _SURE_LOSS = 0.1, 0.7  # in the log of the signal
_LEAST_SDS = 4.0
_IN_A_ROW, _FROM_FIBRES = 9, 0.2
_NEARBY = 2  # slices on each side that share in the estimate of that SD
_PLAINLY_DARK = 0.65  # of the brighter volumes
_MOST_ROUNDS = 12
_POINTS = 60_000
_MOST_DARK = 0.05  # of a slice's places, for another volume to help predict it


def slice_axis_of(volumes: Sequence[np.ndarray], brain: Volume) -> int:
    """The axis along which the volumes of one shell differ most from one plane to the next."""
    voxels = np.argwhere(brain.data)
    voxels = voxels[:: 1 + len(voxels) // 100_000]
    values = [each[tuple(voxels.T)] for each in volumes]

    def roughness(axis: int) -> float:
        sizes = np.bincount(voxels[:, axis])
        sums = np.array([np.bincount(voxels[:, axis], own) for own in values])
        sums = sums[:, sizes > sizes.max() / 2]
        if sums.shape[1] < 3:
            return np.inf
        shares = sums / np.maximum(np.median(sums, axis=0), 1e-20)
        return float(np.square(np.diff(shares, 2)).mean())

    return max(range(3), key=roughness)


def find_dark_slices(shell: Shell, brain: Volume, axis: int, groups: np.ndarray) -> np.ndarray:
    """`(volumes, slices)`: which are much darker than the sound volumes of the shell predict.

    Slices with the same number in `groups` were excited together, and are judged together.
    """
    dark = np.zeros((len(shell.images), len(groups)), bool)
    if len(dark) < 2:
        return dark
    mean = shell.mean().data
    tissue = brain.with_data(brain.data & (mean > _FAINT * np.median(mean[brain.data])))
    points = brain.points_where(deeper_than(tissue, _RIM_MM))
    if not len(points):
        return dark
    every = 1 + len(points) // _POINTS
    values, slices = _in_nearest_slices(shell, points[::every], axis)
    # Each value's cell in a table of volumes and slices, with a last one for those out of the slab.
    in_slab = (slices >= 0) & (slices < len(groups))
    cells = np.where(in_slab, slices + len(groups) * np.arange(len(dark))[:, None], dark.size)
    together, gradients = (groups[:, None] == groups).astype(float), shell.head_gradients

    def sums(weights: np.ndarray) -> np.ndarray:
        weights = np.broadcast_to(weights, cells.shape).ravel()
        table = np.bincount(cells.ravel(), weights, dark.size + 1)[:-1]
        return table.reshape(dark.shape) @ together

    point_mm2 = every * np.delete(brain.grid.voxel_mm, axis).prod()
    found, counts = sums(values), sums(np.ones(1))
    is_judged = counts * point_mm2 > _SMALLEST_SLICE_MM2

    def excess(dark: np.ndarray) -> np.ndarray:
        expected, sds = predictions(gradients, values, np.append(dark, True)[cells])
        return _excess_loss(found, sums(expected), sums(sds) / counts.clip(1), is_judged)

    # A dark slice spoils the others' predictions. So the plainest go first, and then one by one.
    dark = is_judged & (found < _PLAINLY_DARK * sums(np.quantile(values, 0.75, axis=0)))
    for _ in range(_MOST_ROUNDS):
        losses = excess(dark)
        rest = losses * ~dark
        if rest.max() <= 1:
            break
        dark |= (rest > 1) & (rest == rest.max(axis=0))
    return dark & (losses > 1)


def _in_nearest_slices(shell: Shell, points: np.ndarray, axis: int) -> tuple[np.ndarray, ...]:
    """`(volumes, points)`: each volume's value in the slice nearest to a point, and that slice."""
    values, slices = [], []
    for image, matrix in zip(shell.images, shell.to_raw, strict=True):
        places = apply_affine(np.linalg.inv(image.affine) @ matrix, points)
        places[:, axis] = np.rint(places[:, axis])
        values.append(Volume(image.data, np.eye(4)).sample(places, None))
        slices.append(places[:, axis].astype(int))
    return np.array(values), np.array(slices)


def _excess_loss(
    found: np.ndarray, expected: np.ndarray, doubts: np.ndarray, is_judged: np.ndarray
) -> np.ndarray:
    """Each slice's loss of signal, as a multiple of the most that a sound one would show.

    `doubts` are in proportion to the SDs of the `expected` sums.
    """
    is_judged = is_judged & (expected > 0)
    ratios = np.maximum(found, 0.01 * expected) / np.where(is_judged, expected, 1)
    losses = np.ma.masked_array(-np.log(np.where(is_judged, ratios, 1)), ~is_judged)

    def limits(of: np.ma.MaskedArray, least: float) -> np.ndarray:
        sizes = np.abs(of) / doubts.clip(1e-6)
        nearby = [sizes[:, max(at - _NEARBY, 0) : at + _NEARBY + 1] for at in range(of.shape[1])]
        sds = np.array([1.48 * np.median(own.compressed()) if own.count() else 0 for own in nearby])
        return np.clip(_LEAST_SDS * sds * doubts, least, _SURE_LOSS)

    # Fibres that the prediction misses darken many slices in a row, but only so far.
    around = ndimage.median_filter(losses.filled(0), (1, _IN_A_ROW), mode="mirror")
    from_fibres = limits(losses, _FROM_FIBRES)
    losses -= around.clip(-from_fibres, from_fibres)
    return losses.filled(0) / limits(losses, _LEAST_LOSS)


def replace_dark_slices(
    shell: Shell, images: list[Volume], levels: np.ndarray, dark: np.ndarray, axis: int
) -> None:
    """In place in `images`, the shell's at any size, from the volumes that are sound there.

    `levels` are their gains.
    """
    to_raw, gradients, grid = shell.to_raw, shell.head_gradients, images[0].grid
    plane = np.indices([1 if at == axis else size for at, size in enumerate(grid.shape)])
    plane = plane.reshape(3, -1).T
    sources = [each.with_data(np.ascontiguousarray(each.data)) for each in images]
    to_voxels = np.linalg.inv(grid.affine)

    def predicted(lost: np.ndarray) -> np.ndarray:
        volume, position = lost
        matrices = to_raw @ np.linalg.inv(to_raw[volume]) @ grid.affine
        voxels = plane + position * np.eye(3)[axis]
        probes = np.column_stack([voxels, np.ones(len(voxels))])[:: 1 + len(voxels) // 500]
        places = ((to_voxels @ matrices)[:, axis] @ probes.T).clip(0, grid.shape[axis] - 1)
        low, share = np.floor(places).astype(int), places % 1
        below, above = (np.take_along_axis(dark, at, 1) for at in (low, low + (share > 0)))
        known = (below * (1 - share) + above * share).mean(axis=1) < _MOST_DARK
        values = images[volume].data.take(position, axis)
        if known.any():
            weights = prediction_weights(gradients, known)[volume] * levels[volume] / levels
            others = [
                sources[at].sample(apply_affine(matrices[at], voxels), None)
                for at in np.flatnonzero(known)
            ]
            values = (weights[known] @ np.array(others)).reshape(values.shape)
        return values.clip(min=0)

    lost = np.argwhere(dark)
    found = list(thread_map(predicted, lost))
    for (volume, position), values in zip(lost, found, strict=True):
        np.moveaxis(images[volume].data, axis, 0)[position] = values


def fill_slab_ends(shell: Shell, images: list[Volume], brain: Volume, axis: int) -> None:
    """In place in the shell's aligned `images`: what had moved out of the slab, from the others."""
    voxels = np.argwhere(grown(brain, _RIM_MM).data)
    flat = np.ravel_multi_index(tuple(voxels.T), brain.grid.shape)
    unseen = np.array([beyond_slab(brain.grid, each, axis).ravel()[flat] for each in shell.to_raw])
    is_partly_seen = unseen.any(axis=0) & ~unseen.all(axis=0)
    if not is_partly_seen.any():
        return
    where, unseen = tuple(voxels[is_partly_seen].T), unseen[:, is_partly_seen]
    values = np.array([each.data[where] for each in images])
    expected = predictions(shell.head_gradients, values, unseen)[0].clip(min=0)
    for image, own in zip(images, np.where(unseen, expected, values), strict=True):
        image.data[where] = own
