"""The T1w that a simulated visit would give: a whole head, as it comes from the scanner."""

import numpy as np
from scipy import ndimage

from tractrel.demo.simulation import Visit
from tractrel.geometry.volume import Grid, Volume
from tractrel.steps.register.science.types import Template

_HEAD_MM = np.array([[-95, -130, -130], [95, 95, 105]])  # in the template
_VOXEL_MM = 2.0
_SCALP_MM = (4.0, 11.0)  # from the brain
_NECK_RADIUS_MM = 50.0
_NOISE = 0.02  # of the brightest tissue


def simulate_t1w(
    visit: Visit,
    template: Template,
    rng: np.random.Generator,
    *,
    shading: float = 0.3,
    noisy_air: bool = False,
) -> Volume:
    """With scalp and neck. `shading` is the log of the coil's gain 100 mm behind the middle.

    `noisy_air` is as bright as tissue, as in an MP2RAGE's uniform image.
    """
    grid = Grid.around(_HEAD_MM, _VOXEL_MM)
    # A person's grey matter is darker than the template's, which is blurred with the white.
    brain = (template.t1w.on(grid).data / template.t1w.data.max()) ** 1.5
    outside_mm = ndimage.distance_transform_edt(template.mask.on(grid).data < 0.5, _VOXEL_MM)
    x, y, z = grid.centres().T.reshape(3, *grid.shape)
    neck = (z < -40) & (np.hypot(x, y + 30) < _NECK_RADIUS_MM)
    head = (outside_mm < _SCALP_MM[1]) | neck
    flesh = np.where(outside_mm < _SCALP_MM[1], 0.9, 0.5) * (head & (outside_mm > _SCALP_MM[0]))
    values = (brain + flesh) * np.exp(-shading * (y + 18) / 100)

    to_template = visit.registration.to_template
    inside = Volume(head, grid.affine)
    native = Grid.around(
        visit.registration.to_native.move_points(inside.points_where(head)[::20]), _VOXEL_MM, 6
    )
    image = to_template.pull(inside.with_data(values), native).data
    image = np.abs(image + rng.normal(0, _NOISE, native.shape))
    if noisy_air:
        image = np.where(
            to_template.pull(inside, native).data > 0.5, image, rng.random(image.shape)
        )
    return Volume(1000 * image.astype(np.float32), native.affine)
