"""Registration to the template from FA or from a T1w: pose, then affine, then SyN."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from tractrel.geometry.volume import Volume
from tractrel.geometry.warp import Warp
from tractrel.registration.ants_steps import refine_linear, syn_fields
from tractrel.registration.pose import blurred, find_pose
from tractrel.registration.template import brain_grid, coarsened
from tractrel.registration.types import Registration, Template


class _Schedule(NamedTuple):
    voxel_mm: float
    iterations: tuple[int, ...]  # from the coarsest level to that voxel size
    stiffness: float


# FA only resembles its target. Without stiffness, SyN chases the differences, and in simulation
# ends farther from the true warp than the affine did.
_FA_SCHEDULE = _Schedule(3.0, (20, 10), 2.0)
_T1W_SCHEDULE = _Schedule(2.0, (30, 20, 4), 0.0)


def without_rim(fa: Volume) -> Volume:
    """FA less the brain's outermost voxels, where noise makes it high and the template is not."""
    data = np.clip(np.nan_to_num(fa.data), 0, 1)
    brain = ndimage.binary_fill_holes(data > 0)
    return fa.with_data(data * ndimage.binary_erosion(brain, border_value=1))


def affine_to_template(
    anisotropy: Volume, template: Template, rng: np.random.Generator
) -> np.ndarray:
    """The affine map of points to the template, from an image that is bright in white matter."""
    fixed = coarsened(template.anisotropy, brain_grid(template.mask, _FA_SCHEDULE.voxel_mm))
    return refine_linear(anisotropy, fixed, find_pose(anisotropy, fixed, rng), rng)


def register_fa(fa: Volume, template: Template, rng: np.random.Generator) -> Registration:
    """`fa` should be `without_rim`."""
    affine = affine_to_template(fa, template, rng)
    return _deform(fa, template.anisotropy, template.mask, affine, _FA_SCHEDULE, rng)


def register_t1w(
    t1w: Volume, mask: Volume | None, template: Template, rng: np.random.Generator
) -> tuple[Registration, Volume]:
    """The registration, and the brain that it used. Without a mask, the template's finds it."""
    t1w = t1w.with_data(np.clip(np.nan_to_num(t1w.data), 0, None))
    if mask is not None:
        t1w = _masked(t1w, mask)
    head = coarsened(t1w, brain_grid(t1w, _T1W_SCHEDULE.voxel_mm))
    # Only the template's brain is compared, so skull and neck do not count.
    fixed = coarsened(template.t1w, brain_grid(template.mask, _FA_SCHEDULE.voxel_mm))
    pose = np.linalg.inv(find_pose(fixed, head, rng, within_head=True))
    affine = refine_linear(head, fixed, pose, rng, masked=True)
    if mask is None:
        head = _masked(head, Warp((affine,)).pull(template.mask, head.grid))
    return _deform(head, template.t1w, template.mask, affine, _T1W_SCHEDULE, rng), head


def rigid_to_t1w(anisotropy: Volume, brain: Volume, rng: np.random.Generator) -> Registration:
    """From diffusion space to the same head's T1w: white matter is bright in both."""
    fixed = coarsened(brain, brain_grid(brain, _FA_SCHEDULE.voxel_mm))
    rigid = refine_linear(anisotropy, fixed, find_pose(anisotropy, fixed, rng), rng, rigid=True)
    return Registration.from_affine(rigid)


def _masked(image: Volume, mask: Volume) -> Volume:
    return image.with_data(image.data * (mask.on(image.grid).data > 0.5))


def _deform(
    moving: Volume,
    target: Volume,
    mask: Volume,
    affine: np.ndarray,
    schedule: _Schedule,
    rng: np.random.Generator,
) -> Registration:
    voxel_mm, iterations, stiffness = schedule
    grid, inverse = brain_grid(mask, voxel_mm), np.linalg.inv(affine)
    smooth = blurred(moving, max(voxel_mm - moving.grid.voxel_mm.min(), 0) / 2)
    aligned = Warp((inverse,)).pull(smooth, grid, outside=np.nan)
    # Cut the template to the scan's field of view, or SyN would stretch a slab to fill it.
    fixed = coarsened(target, grid).data * np.isfinite(aligned.data)
    forward, backward = syn_fields(
        aligned.with_data(np.nan_to_num(aligned.data)),
        aligned.with_data(fixed),
        iterations,
        stiffness,
        rng,
    )
    return Registration(Warp((affine, forward)), Warp((backward, inverse)))
