"""Registration through a T1w: its brain is found within the head, and then warped by ANTs' SyN."""

import numpy as np

from tractrel.errors import BadDataError
from tractrel.geometry.morphology import grown
from tractrel.geometry.volume import Volume
from tractrel.geometry.warp import Warp
from tractrel.steps.register.science import images
from tractrel.steps.register.science.ants_steps import syn_fields
from tractrel.steps.register.science.deformable import find_field
from tractrel.steps.register.science.head import find_brain, pattern
from tractrel.steps.register.science.template import brain_grid, coarsened
from tractrel.steps.register.science.types import Registration, Template

_VOXEL_MM = 2.0
_SEARCH_VOXEL_MM = 2.5
_ITERATIONS = (30, 20, 4)  # from the coarsest level to that voxel size
_OUTLINE_BLUR_MM = 1.5
_LESION_MARGIN_MM = 4.0
_SURROUND_MM = 8.0


def register_t1w(
    t1w: Volume,
    mask: Volume | None,
    template: Template,
    rng: np.random.Generator,
    *,
    lesion: Volume | None = None,
    template_lesion: Volume | None = None,
) -> tuple[Registration, Volume]:
    """The registration, and the brain that it used. Without a mask, the template's finds it.

    A lesion, in the T1w's space or in the template's, stays out of the cost.
    """
    head = _head(t1w, mask, _VOXEL_MM)
    model = template.t1w.with_data(template.t1w.data * template.mask.data)

    def fit_affine(image: Volume) -> np.ndarray:
        return np.linalg.inv(find_brain(model, _head(image, None, _SEARCH_VOXEL_MM), rng))

    if template_lesion:
        lesion = Warp((fit_affine(head),)).pull(template_lesion, head.grid)
    if lesion:
        lesion = grown(head.with_data(lesion.on(head.grid).data > 0.5), _LESION_MARGIN_MM)
        head = images.painted_over(head, lesion.data & (head.data > 0))
    affine = fit_affine(head)
    if mask is None:
        head = _stripped(head, affine, model, template.mask)
    moving, fixed = images.on_one_grid(head, template.t1w, template.mask, affine, _VOXEL_MM)
    if lesion:
        hidden = Warp((np.linalg.inv(affine),)).pull(lesion, fixed.grid).data > 0.5
        moving = _patched(moving, fixed, hidden)
    forward, backward = syn_fields(moving, fixed, _ITERATIONS, rng)
    return Registration(Warp((affine, forward)), Warp((backward, np.linalg.inv(affine)))), head


def rigid_to_t1w(anisotropy: Volume, t1w: Volume, rng: np.random.Generator) -> Registration:
    """From diffusion space to the same head's T1w, which may have its skull."""
    brain, head = (_head(each, None, _SEARCH_VOXEL_MM) for each in (anisotropy, t1w))
    return Registration.from_affine(find_brain(brain, head, rng, same_person=True))


def _head(image: Volume, mask: Volume | None, voxel_mm: float) -> Volume:
    """On an upright grid. Without a mask, it is zero only where the image shows nothing."""
    data = np.nan_to_num(image.data, posinf=0, neginf=0)
    # An MP2RAGE can run from -0.5 to 0.5, and a normalised image about a mean of zero.
    lowest = min(float(np.percentile(data[::2, ::2, ::2], 1)), 0)
    data = (data - lowest).clip(min=0) * (data != 0)
    if mask is not None:
        data = data * (mask.on(image.grid).data > 0.5)
    if not data.any() or data.min() == data.max():
        raise BadDataError("shows no head. Convert it again, or remove it.")
    image, seen = image.with_data(data), image.with_data(data > 0)
    grid = brain_grid(seen, voxel_mm)
    return Volume(coarsened(image, grid).data * (coarsened(seen, grid).data > 0.5), grid.affine)


def _patched(brain: Volume, template: Volume, hidden: np.ndarray) -> Volume:
    """With the template's own tissue in the `hidden` voxels, placed by a stiff warp around them.

    Under a mask of its own, SyN squeezed a simulated cavity more than with none.
    """
    moving, fixed = (pattern(each, _OUTLINE_BLUR_MM) for each in (brain, template))
    placed = Warp((find_field(moving, fixed, hidden),)).inverse().pull(template, brain.grid).data
    around = grown(brain.with_data(hidden), _SURROUND_MM).data & ~hidden & (brain.data > 0)
    gain = brain.data[around].sum() / max(placed[around].sum(), 1e-9)
    return brain.with_data(np.where(hidden, gain * placed, brain.data))


def _stripped(head: Volume, affine: np.ndarray, model: Volume, brain: Volume) -> Volume:
    """A stiff warp fits the template's outline first, since SyN would hold on to a wrong one."""
    moving, fixed = images.on_one_grid(
        pattern(head, _OUTLINE_BLUR_MM),
        pattern(model, _OUTLINE_BLUR_MM),
        brain,
        affine,
        images.VOXEL_MM,
    )
    to_template = Warp((find_field(moving, fixed), np.linalg.inv(affine))).inverse()
    return head.with_data(head.data * (to_template.pull(brain, head.grid).data > 0.3))
