"""Slices whose signal was lost to a movement during their weighting (Andersson et al. 2016)."""

from collections.abc import Sequence

import numpy as np

from tractrel.geometry.morphology import deeper_than
from tractrel.geometry.volume import Volume, apply_affine
from tractrel.runtime.threads import thread_map
from tractrel.steps.correct.science.alignment import Shell
from tractrel.steps.correct.science.prediction import leave_one_out, prediction_weights
from tractrel.steps.correct.science.resampling import resampled

_RIM_MM = 4.0
_SMALLEST_SLICE_MM2 = 1000.0  # of brain; in less, one bundle may darken it all
_LEAST_LOSS = 0.1  # in the log of the signal
_LEAST_SDS = 4.0
_NEARBY = 2  # slices on each side that share in the estimate of that SD
_ROUNDS = 3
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


def find_dark_slices(
    shell: Shell, raw: list[Volume], brain: Volume, axis: int, groups: np.ndarray
) -> np.ndarray:
    """`(volumes, slices)`: which of the shell's `raw` images are much darker than predicted.

    Slices with the same number in `groups` were excited together, and are judged together.
    `shell.images` become `raw` with their predictions in those slices.
    """
    dark = np.zeros((len(raw), len(groups)), bool)
    if len(raw) < 2:
        return dark
    to_raw, from_raw, others = shell.to_raw, np.linalg.inv(shell.to_raw), np.delete(range(3), axis)
    deep = brain.with_data(deeper_than(brain, _RIM_MM).astype(np.float32))
    masks = list(thread_map(lambda matrix: resampled(deep, matrix) > 0.5, from_raw))
    together = (groups[:, None] == groups).astype(float)

    def sums(images: Sequence[np.ndarray]) -> np.ndarray:
        pairs = zip(images, masks, strict=True)
        return np.array([(a * b).sum(axis=tuple(others)) for a, b in pairs]) @ together

    areas_mm2 = sums(masks) * brain.grid.voxel_mm[others].prod()
    found, weights = sums([each.data for each in raw]), leave_one_out(shell.head_gradients)
    for _ in range(_ROUNDS):
        pairs = zip(shell.images, to_raw, strict=True)
        aligned = np.array(list(thread_map(lambda pair: resampled(*pair), pairs)))
        mixes = map(brain.with_data, np.tensordot(weights.astype(np.float32), aligned, 1))
        expected = list(
            thread_map(lambda pair: resampled(*pair), zip(mixes, from_raw, strict=True))
        )
        before, dark = dark, _too_dark(found, sums(expected), areas_mm2 > _SMALLEST_SLICE_MM2)
        shell.images = [
            image.with_data(np.where(np.expand_dims(own, tuple(others)), mix, image.data))
            if own.any()
            else image
            for image, own, mix in zip(raw, dark, expected, strict=True)
        ]
        if (dark == before).all():
            break
    return dark


def _too_dark(found: np.ndarray, expected: np.ndarray, is_judged: np.ndarray) -> np.ndarray:
    is_judged = is_judged & (expected > 0)
    ratios = np.maximum(found, 0.01 * expected) / np.where(is_judged, expected, 1)
    losses = np.ma.masked_array(-np.log(np.where(is_judged, ratios, 1)), ~is_judged)
    # A volume may be a little darker as a whole, but not much.
    losses -= np.ma.median(losses, axis=1).clip(-_LEAST_LOSS, _LEAST_LOSS)[:, None]
    losses -= np.ma.median(losses, axis=0).clip(max=0) if len(losses) > 2 else 0
    nearby = [slice(max(at - _NEARBY, 0), at + _NEARBY + 1) for at in range(losses.shape[1])]
    sizes = [np.abs(losses[:, each].compressed()) for each in nearby]
    sds = np.array([1.48 * np.median(each) if len(each) else 0 for each in sizes])
    return losses.filled(0) > np.clip(_LEAST_SDS * sds, _LEAST_LOSS, 3 * _LEAST_LOSS)


def replace_dark_slices(
    shell: Shell, images: list[Volume], levels: np.ndarray, dark: np.ndarray, axis: int
) -> int:
    """In place in `images`, the shell's at full size, from the volumes that are sound there.

    `levels` are their gains. Gives the fewest volumes that any slice had to be predicted from.
    """
    to_raw, gradients, grid = shell.to_raw, shell.head_gradients, images[0].grid
    plane = np.indices([1 if at == axis else size for at, size in enumerate(grid.shape)])
    plane = plane.reshape(3, -1).T
    sources = [each.with_data(np.ascontiguousarray(each.data)) for each in images]
    to_voxels = np.linalg.inv(grid.affine)

    def predicted(lost: np.ndarray) -> tuple[np.ndarray, int]:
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
            weights = prediction_weights(gradients, known, volume) * levels[volume] / levels
            values = sum(
                weights[at] * sources[at].sample(apply_affine(matrices[at], voxels), None)
                for at in np.flatnonzero(known)
            ).reshape(values.shape)
        return values.clip(min=0), int(known.sum())

    lost = np.argwhere(dark)
    found = list(thread_map(predicted, lost))
    for (volume, position), (values, _) in zip(lost, found, strict=True):
        np.moveaxis(images[volume].data, axis, 0)[position] = values
    return min((count for _, count in found), default=len(images))
