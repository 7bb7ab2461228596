"""The pictures that are drawn before the page: the registration, and the anatomy behind bundles."""

import io
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np
from PIL import Image

from tractrel.geometry.volume import Volume
from tractrel.reports.page import data_uri

_SLICES = 11
_CUTS_MM = {"z": (-14, 2, 16, 30, 50), "x": (-38, -24, 0, 24, 38), "y": (-60, -40, -20, 0, 24)}


def draw_registration(registered: Volume, white_matter: Volume, path: Path) -> None:
    """niworkflows' figure of the scan, under the outline of the template's white matter."""
    import matplotlib
    from niworkflows.viz.utils import compose_view, plot_registration

    matplotlib.use("agg")
    outline = (white_matter.data / white_matter.data.max() / 0.7).astype(np.float32)
    brightest = float(np.percentile(registered.data, 99.8)) or 1.0
    panels = plot_registration(
        nib.Nifti1Image(registered.data, registered.affine),
        "registered",
        plot_params={"vmin": 0, "vmax": brightest, "black_bg": True, "draw_cross": False},
        cuts=_CUTS_MM,
        contour=nib.Nifti1Image(outline, white_matter.affine),
        compress=False,
    )
    compose_view(panels, None, out_file=path)


def _png(values: np.ndarray) -> str:
    stream = io.BytesIO()
    Image.fromarray(values.T[::-1].astype(np.uint8)).save(stream, "PNG")
    return data_uri(stream.getvalue(), "image/png")


def backdrops(registered: Volume) -> dict[str, Any]:
    """Evenly spaced slices of an upright image along each axis, and its box's corners in mm."""
    # Dim, so that streamlines stand out, and in few greys, so that it packs small.
    grey = 8 * np.rint(
        17 * np.clip(registered.data / (np.percentile(registered.data, 99.8) or 1), 0, 1)
    )
    slices = [
        [_png(grey.take(int((place + 0.5) * size / _SLICES), axis)) for place in range(_SLICES)]
        for axis, size in enumerate(grey.shape)
    ]
    low = registered.affine[:3, 3] - registered.grid.voxel_mm / 2
    high = low + registered.grid.voxel_mm * registered.grid.shape
    return {"slices": slices, "low": low.tolist(), "high": high.tolist()}
