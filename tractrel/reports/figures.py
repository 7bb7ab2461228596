"""The pictures that are drawn before the page: the registration, and the anatomy behind bundles."""

import io
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np
from PIL import Image

from tractrel.geometry.volume import Volume
from tractrel.reports.page import data_uri

_CUTS_MM = {"z": (-14, 2, 16, 30, 50), "x": (-38, -24, 0, 24, 38), "y": (-60, -40, -20, 0, 24)}


def draw_registration(registered: Volume, white_matter: Volume, path: Path) -> None:
    """niworkflows' figure of the registered scan, under the outline of the template's white
    matter.
    """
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


def backdrops(registered: Volume) -> dict[str, Any]:
    """The upright image averaged along each axis, and the corners of its box in millimetres."""
    images = []
    for axis in range(3):
        mean = registered.data.mean(axis=axis)
        grey = (150 * (mean / (mean.max() or 1)) ** 0.8).astype(np.uint8)
        stream = io.BytesIO()
        Image.fromarray(grey.T[::-1]).save(stream, "PNG")
        images.append(data_uri(stream.getvalue(), "image/png"))
    low = registered.affine[:3, 3] - registered.grid.voxel_mm / 2
    high = low + registered.grid.voxel_mm * registered.grid.shape
    return {"images": images, "low": low.tolist(), "high": high.tolist()}
