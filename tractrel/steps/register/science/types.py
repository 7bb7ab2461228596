"""What a registration takes and gives."""

from dataclasses import dataclass

import numpy as np

from tractrel.geometry.volume import Grid, Volume, apply_affine
from tractrel.geometry.warp import Warp


@dataclass(frozen=True, eq=False)
class Template:
    """Images of a standard brain, on one grid."""

    t1w: Volume  # brain only
    anisotropy: Volume  # looks like an FA map
    mask: Volume


@dataclass(frozen=True, eq=False)
class Registration:
    """Both warps move points."""

    to_template: Warp
    to_native: Warp

    @classmethod
    def from_affine(cls, affine: np.ndarray) -> "Registration":
        """`affine` is 4 x 4, and moves the scan's points to the template, in RAS+ mm."""
        return cls(Warp((affine,)), Warp((np.linalg.inv(affine),)))

    def then(self, other: "Registration") -> "Registration":
        return Registration(
            self.to_template.then(other.to_template), other.to_native.then(self.to_native)
        )

    def merged(self, affine: np.ndarray, grid: Grid) -> "Registration":
        """The same, as this `affine` to the template and one field on `grid` for each way."""
        points, back = grid.centres(), np.linalg.inv(affine)
        forward, backward = (
            Volume((moved - points).reshape(*grid.shape, 3), grid.affine)
            for moved in (
                self.to_template.move_points(apply_affine(back, points), extend=True),
                apply_affine(affine, self.to_native.move_points(points, extend=True)),
            )
        )
        return Registration(Warp((affine, forward)), Warp((backward, back)))


@dataclass(frozen=True, eq=False)
class FaRegistration(Registration):
    """With what was unusual in the brain."""

    deflated_ml: float = 0.0  # of tumours and ventricles, at the template's size
    ignored: Volume | None = None  # in template space: the lesions, which stayed out of the cost
    masked_out: Volume | None = None  # there too: a large part that the brain's mask lacks
