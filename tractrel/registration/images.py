"""Registration to the template from FA: a search over poses, then an affine, then a warp."""

import numpy as np
from scipy import ndimage

from tractrel.geometry.padding import unpadded_box
from tractrel.geometry.volume import Volume
from tractrel.geometry.warp import Warp
from tractrel.registration.affine import refine_affine
from tractrel.registration.deformable import find_field
from tractrel.registration.pose import blurred, find_pose
from tractrel.registration.template import brain_grid, coarsened
from tractrel.registration.types import Registration, Template

VOXEL_MM = 3.0


def without_rim(fa: Volume) -> Volume:
    """FA less the brain's outermost voxels, where noise makes it high and the template is not."""
    fa = _without_padding(fa.with_data(np.clip(np.nan_to_num(fa.data), 0, 1)))
    brain = ndimage.binary_fill_holes(fa.data > 0)
    return fa.with_data(fa.data * ndimage.binary_erosion(brain, border_value=1))


def _without_padding(image: Volume) -> Volume:
    """Cropped where empty slices cut through the brain, so that they count as not seen."""
    box = unpadded_box(image.data > 0)
    affine = image.affine.copy()
    affine[:3, 3] += affine[:3, :3] @ [side.start for side in box]
    return Volume(np.ascontiguousarray(image.data[box]), affine)


def affine_to_template(
    anisotropy: Volume, template: Template, rng: np.random.Generator
) -> np.ndarray:
    """The affine map of points to the template, from an image that is bright in white matter."""
    fixed = coarsened(template.anisotropy, brain_grid(template.mask, VOXEL_MM))
    return refine_affine(anisotropy, fixed, find_pose(anisotropy, fixed, rng), rng)


def register_fa(fa: Volume, template: Template, rng: np.random.Generator) -> Registration:
    """`fa` should be `without_rim`."""
    affine = affine_to_template(fa, template, rng)
    field = find_field(*on_one_grid(fa, template.anisotropy, template.mask, affine, VOXEL_MM))
    to_native = Warp((field, np.linalg.inv(affine)))
    return Registration(to_native.inverse(), to_native)


def on_one_grid(
    moving: Volume, target: Volume, mask: Volume, affine: np.ndarray, voxel_mm: float
) -> tuple[Volume, Volume]:
    """The image after its affine, and the template, around the template's `mask`."""
    grid = brain_grid(mask, voxel_mm)
    smooth = blurred(moving, max(voxel_mm - moving.grid.voxel_mm.min(), 0) / 2)
    aligned = Warp((np.linalg.inv(affine),)).pull(smooth, grid, outside=np.nan)
    # Cut the template to the scan's field of view, or the warp would stretch a slab to fill it.
    fixed = coarsened(target, grid).data * np.isfinite(aligned.data)
    return aligned.with_data(np.nan_to_num(aligned.data)), aligned.with_data(fixed)
