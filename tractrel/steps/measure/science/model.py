"""An atlas bundle as the yardstick for the scans' bundles, and the place of its profile's nodes."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from tractrel.geometry.centroid import anatomical_direction, mean_streamline
from tractrel.geometry.mdf import orient_like
from tractrel.geometry.resampling import resample
from tractrel.geometry.sides import folded, mirrored
from tractrel.geometry.streamlines import Streamlines
from tractrel.geometry.volume import Grid, Volume
from tractrel.geometry.voxels import count_streamlines
from tractrel.kernels.filters import gaussian_blur
from tractrel.steps.measure.science import shape
from tractrel.steps.measure.science.profiles import N_NODES, assign_nodes

_VOXEL_MM = 2.5
_MARGIN_MM = 15.0
_POSITION_BLUR_MM = 4.0
_DENSITY_BLUR_MM = 2.5
# Added to the atlas's and the scan's density, which are 1 at a typical point of their bundle.
_ATLAS_FLOOR, _SCAN_FLOOR = 0.02, 0.05


class Model:
    """With its `twin` of the other side, both get one centreline, mirrored.

    A bundle that is `two_sided` holds both twins. Its left half is measured as its mirror image.
    """

    def __init__(
        self,
        streamlines: Streamlines,
        twin: Streamlines | None = None,
        *,
        midline_x: float = 0.0,
        two_sided: bool = False,
    ) -> None:
        self.streamlines, self.two_sided, self._midline_x = streamlines, two_sided, midline_x
        self._one_sided = self.on_one_side(streamlines)
        own = mean_streamline(resample(self._one_sided))
        other = None if twin is None else mean_streamline(resample(twin))
        self.course, self.direction = _directed_course(own, other, midline_x)
        self.centroid = orient_like(own[None], self.course)[0]

    def on_one_side(self, streamlines: Streamlines) -> Streamlines:
        return folded(streamlines, self._midline_x) if self.two_sided else streamlines

    @cached_property
    def centreline(self) -> np.ndarray:
        """The positions of the profile's nodes."""
        return resample(Streamlines.of(self.course[None]), N_NODES)[0]

    @cached_property
    def centroids(self) -> shape.Centroids:
        """For shape similarity to the atlas's bundle."""
        return shape.Centroids(resample(self.streamlines), shape.SIMILARITY_THRESHOLDS_MM)

    @cached_property
    def _positions(self) -> Volume:
        """Each voxel's place along the centreline, in nodes. It runs on beyond both ends."""
        corners = np.concatenate([self._one_sided.bounds(), self.centreline])
        grid, line = Grid.around(corners, _VOXEL_MM, _MARGIN_MM), self.centreline
        centres, steps = grid.centres(), np.gradient(line, axis=0)
        nodes = assign_nodes(centres, line)
        per_node = steps / (np.square(steps).sum(axis=1, keepdims=True) + np.float32(1e-12))
        exact = nodes + np.einsum("nc,nc->n", centres - line[nodes], per_node[nodes])
        exact = exact.astype(np.float32).reshape(grid.shape)
        blurred = gaussian_blur(exact, _POSITION_BLUR_MM / _VOXEL_MM, mode="edge")
        return Volume(blurred, grid.affine)

    @cached_property
    def _density(self) -> np.ndarray:
        return _relative_density(self.count(self.streamlines))

    def nodes_at(self, points: np.ndarray) -> np.ndarray:
        """The node of each of these points in template space."""
        if self.two_sided:
            left = points[:, :1] < self._midline_x
            points = np.where(left, mirrored(points, self._midline_x), points)
        return np.rint(self._positions.sample(points, None)).clip(0, N_NODES - 1).astype(int)

    def count(self, bundle: Streamlines, weights: np.ndarray | None = None) -> np.ndarray:
        """A bundle's streamlines in each voxel around the model, `on_one_side`."""
        return count_streamlines(self.on_one_side(bundle), self._positions.grid, weights)

    def positions_and_weights(self, counts: Sequence[np.ndarray]) -> Volume:
        """For points in template space: their positions, then weights for each stage's `count`.

        Where a tracker piles up its streamlines differs from scan to scan. The weights take half
        of that out, on a log scale, and put in as much of the atlas's density.
        """
        atlas = self._density + _ATLAS_FLOOR
        weights = [np.sqrt(atlas / (_relative_density(own) + _SCAN_FLOOR)) for own in counts]
        return self._positions.with_data(np.stack([self._positions.data, *weights], axis=-1))


def _directed_course(
    own: np.ndarray, twin: np.ndarray | None, midline_x: float
) -> tuple[np.ndarray, str]:
    """Twins are averaged and directed on the right side, so that both get the very same answer."""
    middle = np.array([midline_x, 0, 0], np.float32)
    if twin is None:
        course, direction = anatomical_direction(own - middle)
        return course + middle, direction
    is_left = own[:, 0].mean() < twin[:, 0].mean()
    left, right = (own, twin) if is_left else (twin, own)
    mean = (right + orient_like(mirrored(left, midline_x)[None], right)[0]) / 2
    course, direction = _directed_course(mean, None, midline_x)
    if not is_left:
        return course, direction
    return mirrored(course, midline_x), direction.replace("left to right", "right to left")


def _relative_density(counts: np.ndarray) -> np.ndarray:
    counts = counts.astype(np.float32)
    blurred = gaussian_blur(counts, _DENSITY_BLUR_MM / _VOXEL_MM, truncate=3)
    if not (inside := counts > 0).any():
        return blurred
    typical = np.quantile(blurred[inside], 0.5, weights=counts[inside], method="inverted_cdf")
    return blurred / np.float32(typical)
