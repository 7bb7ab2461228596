"""The registration targets, made from a standard brain's T1w."""

import numpy as np

from tractrel.geometry.volume import Grid, Volume
from tractrel.steps.register.science.pose import blurred
from tractrel.steps.register.science.types import Template

_VOXEL_MM = 2.0
_FWHM_PER_SIGMA = 2.355


def coarsened(image: Volume, grid: Grid) -> Volume:
    """`image` on a grid of the same space, blurred first as much as the larger voxels need."""
    excess_mm = np.sqrt(max(grid.voxel_mm.min() ** 2 - image.grid.voxel_mm.min() ** 2, 0))
    return blurred(image, excess_mm / _FWHM_PER_SIGMA).on(grid)


def brain_grid(mask: Volume, voxel_mm: float) -> Grid:
    return Grid.around(mask.points_where(mask.data > 0), voxel_mm, margin_mm=2)


def make_template(brain_t1w: Volume, white_matter: Volume | None = None) -> Template:
    """Without a white matter probability map, one is estimated from the T1w's intensities."""
    white_matter = white_matter or _estimate_white_matter(brain_t1w)
    probability = white_matter.with_data(white_matter.data / white_matter.data.max())
    # FA is higher in deep white matter than in the blades of the gyri.
    anisotropy = probability.data * (0.3 + 0.7 * blurred(probability, 3.0).data)
    grid = brain_grid(brain_t1w, _VOXEL_MM)
    inside = coarsened(brain_t1w.with_data(brain_t1w.data > 0), grid)
    return Template(
        t1w=coarsened(brain_t1w, grid),
        anisotropy=coarsened(probability.with_data(anisotropy), grid),
        mask=inside.with_data(inside.data > 0.5),
    )


def _estimate_white_matter(brain_t1w: Volume) -> Volume:
    """A ramp from the middle to the brightest of three intensity classes."""
    values = brain_t1w.data[brain_t1w.data > 0]
    values = np.minimum(values, np.percentile(values, 99.5))
    means = np.percentile(values, [10, 50, 90])
    for _ in range(20):
        classes = np.digitize(values, (means[1:] + means[:-1]) / 2)
        sizes = np.bincount(classes, minlength=3)
        means = np.where(sizes, np.bincount(classes, values, 3) / np.maximum(sizes, 1), means)
    ramp = (brain_t1w.data - means[1]) / max(means[2] - means[1], 1e-6)
    return brain_t1w.with_data(np.clip(ramp, 0, 1))
