"""Applying a function to each voxel's values, in images too large to rearrange."""

from collections.abc import Callable

import numpy as np

from tractrel.geometry.volume import Volume
from tractrel.kernels.compiling import kernel
from tractrel.runtime.threads import for_each_block

_VOXELS_PER_TASK = 4096


def for_voxels(
    function: Callable[[tuple[np.ndarray, ...], np.ndarray], None],
    image: np.ndarray,
    mask: np.ndarray,
    volumes: np.ndarray | None = None,
) -> None:
    """Call `function` on the pool with blocks of voxels: their indices, and `(voxels, volumes)`."""
    axes = np.argsort(np.abs(image.strides[:3]))[::-1]  # go in the order of storage
    voxels = np.argwhere(mask.transpose(axes))[:, np.argsort(axes)]
    chosen = range(image.shape[3]) if volumes is None else np.flatnonzero(volumes)

    def call(block: slice) -> None:
        places = tuple(voxels[block].T)
        function(places, _gather(image, voxels[block], np.array(chosen)).T)

    for_each_block(call, len(voxels), _VOXELS_PER_TASK)


def map_voxels(
    function: Callable[[np.ndarray], np.ndarray],
    image: Volume,
    mask: np.ndarray,
    size: int,
    volumes: np.ndarray | None = None,
) -> Volume:
    """`function` gives `(voxels, size)`. The result is laid out as NIfTI stores it."""
    result = np.zeros((*mask.shape, size), np.float32, order="F")
    flat = result.T.reshape(size, -1)

    def fill(places: tuple[np.ndarray, ...], values: np.ndarray) -> None:
        found = np.ascontiguousarray(function(values).T, np.float32)
        _scatter(found, np.ravel_multi_index(places, mask.shape, order="F"), flat)

    for_voxels(fill, image.data, mask, volumes)
    return image.with_data(result)


@kernel
def _gather(image: np.ndarray, voxels: np.ndarray, volumes: np.ndarray) -> np.ndarray:
    values, own = np.empty((len(volumes), len(voxels)), np.float32), voxels.astype(np.uint32)
    for row in range(len(volumes)):
        volume = image[..., volumes[row]]
        for place in range(len(voxels)):
            values[row, place] = volume[own[place, 0], own[place, 1], own[place, 2]]
    return values


@kernel
def _scatter(values: np.ndarray, places: np.ndarray, volumes: np.ndarray) -> None:
    for row in range(len(values)):
        for voxel in range(len(places)):
            volumes[row, np.uint64(places[voxel])] = values[row, voxel]
