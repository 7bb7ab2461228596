"""Registration to the template from FA: a search over poses, then an affine, then a warp."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from tractrel.geometry.morphology import thick_parts, volume_ml, without_holes
from tractrel.geometry.outline import outline
from tractrel.geometry.padding import without_padding
from tractrel.geometry.volume import Grid, Volume
from tractrel.geometry.warp import Warp
from tractrel.steps.register.science.affine import refine_affine
from tractrel.steps.register.science.deflation import deflate_all, deflate_ventricles
from tractrel.steps.register.science.deformable import find_field
from tractrel.steps.register.science.pose import blurred, find_pose
from tractrel.steps.register.science.template import brain_grid, coarsened
from tractrel.steps.register.science.types import FaRegistration, Registration, Template
from tractrel.steps.register.science.ventricles import (
    find_ventricles,
    normal_share,
    template_ventricles,
)
from tractrel.steps.register.science.voids import find_voids

VOXEL_MM = 3.0
_MASKED_OUT_RADIUS_MM = 8.0  # a tight mask takes a thinner layer
_LEAST_MASKED_OUT_ML = 45.0  # good masks have left out up to 15


def without_rim(fa: Volume) -> Volume:
    """FA less the brain's outermost voxels, where noise makes it high and the template is not."""
    fa = without_padding(fa.with_data(np.clip(np.nan_to_num(fa.data), 0, 1)))
    brain = without_holes(fa.data > 0)
    return fa.with_data(fa.data * ndimage.binary_erosion(brain, border_value=1))


def affine_to_template(
    anisotropy: Volume,
    template: Template,
    rng: np.random.Generator,
    ignored: np.ndarray | None = None,
) -> np.ndarray:
    """The affine map of points to the template, from an image that is bright in white matter."""
    fixed = coarsened(template.anisotropy, brain_grid(template.mask, VOXEL_MM))
    anisotropy = painted_over(anisotropy, ignored)
    return refine_affine(anisotropy, fixed, find_pose(anisotropy, fixed, rng), rng, ignored)


def painted_over(image: Volume, ignored: np.ndarray | None) -> Volume:
    """With the brain's mean in those voxels, so that a blur spreads nothing of what they held."""
    if ignored is None or not (rest := image.data[(image.data > 0) & ~ignored]).size:
        return image
    return image.with_data(np.where(ignored, rest.mean(), image.data))


def register_fa(
    fa: Volume,
    template: Template,
    rng: np.random.Generator,
    *,
    fluid: Volume | None = None,
    lesion: Volume | None = None,
) -> FaRegistration:
    """`fa` should be `without_rim`. The two masks lie in its space, on any grid."""
    ignored = _on(lesion, Warp(), fa.grid) if lesion else None
    affine = affine_to_template(fa, template, rng, ignored)
    inner, masked_out = _fit_within_mask(fa, template, affine, ignored, rng.spawn(1)[0])
    if volume_ml(masked_out) < _LEAST_MASKED_OUT_ML:
        return _warped(fa, template, affine, fluid, lesion, rng)
    # The template loses that part too, or the rest of the brain would be stretched to fill it.
    kept = template.anisotropy.data * (masked_out.on(template.anisotropy.grid).data < 0.5)
    template = replace(template, anisotropy=template.anisotropy.with_data(kept))
    return replace(_warped(fa, template, inner, fluid, lesion, rng), masked_out=masked_out)


def _fit_within_mask(
    fa: Volume,
    template: Template,
    affine: np.ndarray,
    ignored: np.ndarray | None,
    rng: np.random.Generator,
) -> tuple[np.ndarray, Volume]:
    """The affine that the brain's outline has no say in, and what that leaves of the template."""
    grid, outside = brain_grid(template.mask, VOXEL_MM), ~outline(fa).data
    unknown = outside if ignored is None else outside | ignored
    fixed = coarsened(template.anisotropy, grid)
    affine = refine_affine(painted_over(fa, unknown), fixed, affine, rng, unknown)
    empty = _on(fa.with_data(outside), Warp((np.linalg.inv(affine),)), grid)
    empty &= _on(template.mask, Warp(), grid)
    return affine, thick_parts(fixed.with_data(empty), _MASKED_OUT_RADIUS_MM)


def _warped(
    fa: Volume,
    template: Template,
    affine: np.ndarray,
    fluid: Volume | None,
    lesion: Volume | None,
    rng: np.random.Generator,
) -> FaRegistration:
    moving, fixed = on_one_grid(fa, template.anisotropy, template.mask, affine, VOXEL_MM)
    back, grid = Warp((np.linalg.inv(affine),)), fixed.grid
    brain = outline(fa)
    wet = _on(fluid or brain.with_data(brain.data & (fa.data == 0)), back, grid)
    drawn = _on(lesion, back, grid) if lesion else np.zeros(grid.shape, bool)
    brain = fixed.with_data(_on(brain, back, grid) | drawn)
    usual = fixed.with_data(_on(template_ventricles(template), Warp(), grid))
    ventricles = find_ventricles(fixed.with_data(wet & ~drawn), usual)
    if (share := normal_share(ventricles)) < 1:
        flow, known = deflate_ventricles(ventricles, share, brain), ventricles.data
    else:
        flow, known = Registration(Warp(), Warp()), np.zeros(grid.shape, bool)
    voids = find_voids(moving, brain, fixed.with_data(wet), fixed.with_data(drawn), fixed, known)
    flow, left = deflate_all(voids, moving, brain, fixed, drawn, flow)
    if not flow.to_native.steps and not left.any():
        to_native = Warp((find_field(moving, fixed),)).then(back)
        return FaRegistration(to_native.inverse(), to_native)

    so_far = Registration.from_affine(affine).then(flow)
    ignored = _on(fixed.with_data(left), flow.to_native, grid)
    found = _finished(fa, template, so_far, affine, ignored, rng)
    swollen = np.any([known, *(void.mask.data for void in voids)], axis=0)
    sizes = (swollen, _on(fixed.with_data(swollen), flow.to_native, grid))
    before_ml, after_ml = (volume_ml(fixed.with_data(each)) for each in sizes)
    ignored = _on(fixed.with_data(left), found.to_native.then(Warp((affine,))), grid)
    return FaRegistration(
        found.to_template, found.to_native, before_ml - after_ml, fixed.with_data(ignored)
    )


def _finished(
    fa: Volume,
    template: Template,
    so_far: Registration,
    affine: np.ndarray,
    ignored: np.ndarray,
    rng: np.random.Generator,
) -> Registration:
    """The voids misled the first `affine`, so it is fitted again before the warp."""
    grid = brain_grid(template.mask, VOXEL_MM)
    target, moving = coarsened(template.anisotropy, grid), _pulled(fa, so_far.to_native, grid)
    unseen = np.isnan(moving.data)
    moving = painted_over(moving.with_data(np.nan_to_num(moving.data)), ignored)
    again = refine_affine(moving, target, np.eye(4), rng, ignored | unseen)
    so_far = so_far.then(Registration.from_affine(again))
    ignored = _on(target.with_data(ignored), Warp((np.linalg.inv(again),)), grid)
    moving, fixed = _within_view(_pulled(fa, so_far.to_native, grid), target)
    field = Warp((find_field(painted_over(moving, ignored), fixed, ignored),))
    return so_far.then(Registration(field.inverse(), field)).merged(again @ affine, grid)


def _on(mask: Volume, warp: Warp, grid: Grid) -> np.ndarray:
    return warp.pull(mask, grid).data > 0.5


def on_one_grid(
    moving: Volume, target: Volume, mask: Volume, affine: np.ndarray, voxel_mm: float
) -> tuple[Volume, Volume]:
    """The image after its affine, and the template, around the template's `mask`."""
    grid = brain_grid(mask, voxel_mm)
    aligned = _pulled(moving, Warp((np.linalg.inv(affine),)), grid)
    return _within_view(aligned, coarsened(target, grid))


def _pulled(image: Volume, warp: Warp, grid: Grid) -> Volume:
    smooth = blurred(image, max(grid.voxel_mm[0] - image.grid.voxel_mm.min(), 0) / 2)
    return warp.pull(smooth, grid, outside=np.nan)


def _within_view(aligned: Volume, target: Volume) -> tuple[Volume, Volume]:
    """Cuts the template to the scan's field of view, or a warp would stretch a slab to fill it."""
    fixed = target.data * np.isfinite(aligned.data)
    return aligned.with_data(np.nan_to_num(aligned.data)), aligned.with_data(fixed)
