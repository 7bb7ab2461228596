"""Registration through a T1w, with ANTs: a search over poses, then an affine, then SyN."""

import numpy as np

from tractrel.geometry.volume import Volume
from tractrel.geometry.warp import Warp
from tractrel.registration import images
from tractrel.registration.ants_steps import refine_linear, syn_fields
from tractrel.registration.pose import find_pose
from tractrel.registration.template import brain_grid, coarsened
from tractrel.registration.types import Registration, Template

_VOXEL_MM = 2.0
_ITERATIONS = (30, 20, 4)  # from the coarsest level to that voxel size


def register_t1w(
    t1w: Volume, mask: Volume | None, template: Template, rng: np.random.Generator
) -> tuple[Registration, Volume]:
    """The registration, and the brain that it used. Without a mask, the template's finds it."""
    t1w = t1w.with_data(np.clip(np.nan_to_num(t1w.data), 0, None))
    if mask is not None:
        t1w = _masked(t1w, mask)
    head = coarsened(t1w, brain_grid(t1w, _VOXEL_MM))
    # Only the template's brain is compared, so skull and neck do not count.
    fixed = coarsened(template.t1w, brain_grid(template.mask, images.VOXEL_MM))
    pose = np.linalg.inv(find_pose(fixed, head, rng, within_head=True))
    affine = refine_linear(head, fixed, pose, rng, masked=True)
    if mask is None:
        head = _masked(head, Warp((affine,)).pull(template.mask, head.grid))
    pair = images.on_one_grid(head, template.t1w, template.mask, affine, _VOXEL_MM)
    forward, backward = syn_fields(*pair, _ITERATIONS, 0.0, rng)
    return Registration(Warp((affine, forward)), Warp((backward, np.linalg.inv(affine)))), head


def rigid_to_t1w(anisotropy: Volume, brain: Volume, rng: np.random.Generator) -> Registration:
    """From diffusion space to the same head's T1w: white matter is bright in both."""
    fixed = coarsened(brain, brain_grid(brain, images.VOXEL_MM))
    rigid = refine_linear(anisotropy, fixed, find_pose(anisotropy, fixed, rng), rng, rigid=True)
    return Registration.from_affine(rigid)


def _masked(image: Volume, mask: Volume) -> Volume:
    return image.with_data(image.data * (mask.on(image.grid).data > 0.5))
