"""Maps from the points of one space to those of another."""

from dataclasses import dataclass

import numpy as np

from tractrel.geometry.streamlines import Streamlines
from tractrel.geometry.volume import Grid, Volume, apply_affine

# ITK's world is LPS. This matrix converts either way.
RAS_LPS = np.diag([-1.0, -1.0, 1.0, 1.0])
_INVERSE_TOLERANCE_MM = 0.02


def affine_from_itk(parameters: np.ndarray, centre: np.ndarray) -> np.ndarray:
    """ITK's matrix, translation and centre of rotation, as one affine of RAS+ points."""
    lps = np.eye(4)
    lps[:3, :3] = parameters[:9].reshape(3, 3)
    lps[:3, 3] = parameters[9:] + centre - lps[:3, :3] @ centre
    return RAS_LPS @ lps @ RAS_LPS


@dataclass(frozen=True, eq=False)
class Warp:
    """Steps applied in order, each a 4 x 4 affine or a field of RAS+ displacements in mm."""

    steps: tuple[np.ndarray | Volume, ...] = ()

    def move_points(self, points: np.ndarray, *, extend: bool = False) -> np.ndarray:
        """Beyond its grid a field is zero, as in ITK, unless its edges `extend`."""
        for step in self.steps:
            if isinstance(step, Volume):
                points = points + step.sample(points, outside=None if extend else 0)
            else:
                points = apply_affine(step, points)
        return points

    def move(self, streamlines: Streamlines) -> Streamlines:
        """Point by point, so each streamline keeps its number of points."""
        return streamlines.with_points(self.move_points(streamlines.points))

    def pull(self, image: Volume, grid: Grid, outside: float = 0) -> Volume:
        """`image`, from the space that this warp leads to, on a grid of the space it leads from."""
        values = image.sample(self.move_points(grid.centres()), outside)
        return Volume(values.reshape(*grid.shape, *image.data.shape[3:]), grid.affine)

    def then(self, other: "Warp") -> "Warp":
        """This warp, followed by the other."""
        return Warp(self.steps + other.steps)

    def inverse(self) -> "Warp":
        """Exact for an affine, and by iteration for a field."""
        return Warp(
            tuple(
                _inverse_field(step) if isinstance(step, Volume) else np.linalg.inv(step)
                for step in reversed(self.steps)
            )
        )


def _inverse_field(field: Volume) -> Volume:
    """By fixed-point iteration, in half steps so that it converges under strong compression too."""
    targets = field.grid.centres()
    back = -field.data.reshape(-1, 3).astype(np.float32)
    unsettled = np.arange(len(targets))
    for _ in range(100):
        error = back[unsettled] + field.sample(targets[unsettled] + back[unsettled], outside=None)
        back[unsettled] -= error / 2
        unsettled = unsettled[np.einsum("nc,nc->n", error, error) > _INVERSE_TOLERANCE_MM**2]
        if not len(unsettled):
            break
    return field.with_data(back.reshape(field.data.shape))
