"""A scan's image in template space, packed for the viewer."""

import base64
import zlib
from typing import Any

import numpy as np

from tractrel.geometry.volume import Volume

_GREYS = 48  # look smooth once they are interpolated, and pack to half of what 256 do
_BRIGHTEST_PERCENTILE = 99.8


def pack_anatomy(registered: Volume, lesion: Volume | None, stride: int = 1) -> dict[str, Any]:
    """Every `stride`th voxel of an upright image, for `unpackAnatomy` in anatomy.js."""
    image = Volume(
        np.nan_to_num(registered.data[::stride, ::stride, ::stride]),
        registered.affine @ np.diag([stride, stride, stride, 1]),
    )
    brightest = float(np.percentile(image.data, _BRIGHTEST_PERCENTILE)) or image.data.max() or 1
    greys = np.rint((_GREYS - 1) * np.clip(image.data / brightest, 0, 1))
    return {
        "shape": list(image.grid.shape),
        "voxelMm": image.grid.voxel_mm.tolist(),
        "origin": image.affine[:3, 3].tolist(),
        "white": _GREYS - 1,
        "greys": _packed(greys),
        "lesion": _packed(_covered(image, lesion)) if lesion and lesion.data.any() else None,
    }


def _covered(image: Volume, mask: Volume) -> np.ndarray:
    """The voxels that the mask half fills. A mask that fills none keeps its fullest ones."""
    shares = mask.with_data(mask.data.astype(np.float32)).on(image.grid).data
    if shares.max() >= 0.5:
        return shares >= 0.5
    voxels = image.grid.flat_index(mask.points_where(mask.data > 0))
    counts = np.bincount(voxels[voxels >= 0], minlength=shares.size).reshape(shares.shape)
    return counts >= max(counts.max(), 1)


def _packed(values: np.ndarray) -> str:
    """With x running fastest, as in NIfTI."""
    return base64.b64encode(zlib.compress(values.astype(np.uint8).tobytes("F"), 4)).decode()
