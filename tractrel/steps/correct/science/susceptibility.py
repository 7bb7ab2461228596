"""The field that distorts two images of opposite phase encoding (Andersson et al. 2003).

It displaces each along the phase axis, its own way, and piles its signal up or thins it out.
The field is that which makes them agree once this is undone. It lies on the faces between voxels,
so that each step solves a nearly tridiagonal system (Macdonald and Ruthotto 2018).
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.linalg import LinearOperator, cg

from tractrel.geometry.volume import Grid, Volume, apply_affine
from tractrel.steps.correct.science import poses
from tractrel.steps.register.science.affine import with_gradient
from tractrel.steps.register.science.pose import blurred

# The least voxel and the blur in mm, and the most steps.
_LEVELS = ((8.0, 6.0, 8), (5.0, 3.0, 8), (2.5, 1.5, 5), (2.5, 0.0, 5))
_STIFFNESS = 0.02  # the penalty on the field's slope
_SHADING_MM = 10.0
_DIMMEST = 0.5  # of the typical signal; what is darker is mostly noise
_STEEPEST = 0.8  # at a slope of 1, an image folds over
_FOLDING_PENALTY = 30.0
_SOLVER_STEPS = 30
_SETTLED = 0.003  # of the cost


def fit_field(
    pairs: Sequence[tuple[Volume, Volume]], axis: int, ratio: float
) -> tuple[Volume, np.ndarray]:
    """The displacement in mm along `axis` in the first image of each pair, and the head's motion.

    The second images are displaced `ratio` times as far. The rigid 4 x 4 takes the first's head to
    theirs. A shift along `axis` cannot be told from a constant field, and is counted as that.
    All images share one upright grid in the scanner's frame, on which the field is given.
    """
    grid, pose = pairs[0][0].grid, np.zeros(6)
    pairs = [(_of_unit_level(first), _of_unit_level(second)) for first, second in pairs]
    field = Volume(np.zeros(grid.shape, np.float32), grid.affine)
    for voxel_mm, blur_mm, n_steps in _LEVELS:
        level = _Level.of(pairs, axis, ratio, voxel_mm, blur_mm)
        faces = field.sample(level.faces.centres(), None).astype(float)
        faces, pose = level.descend(faces, pose, n_steps)
        field = Volume(faces.reshape(level.faces.shape), level.faces.affine)
    on_grid = field.sample(grid.centres(), None).reshape(grid.shape)
    return Volume(on_grid, grid.affine), poses.pose_matrices(pose)


def _of_unit_level(image: Volume) -> Volume:
    """Distortion keeps the sum of the signal, so images of equal gain have equal means."""
    return image.with_data(image.data / np.float32(3 * image.data.mean() or 1))


def _evening(first: Volume, second: Volume) -> Volume:
    """Weights by which the dim middle of the brain counts as much as what lies near a coil."""
    mean = (first.data + second.data) / 2
    squares, sums = (blurred(first.with_data(each), _SHADING_MM).data for each in (mean**2, mean))
    return first.with_data(1 / np.maximum(squares / np.maximum(sums, 1e-9), _DIMMEST))


@dataclass(frozen=True, eq=False)
class _Level:
    """Its grids have the phase axis last, so that neighbours along it are neighbours in memory."""

    pairs: list[tuple[Volume, Volume]]
    axis: int
    ratio: float
    points: np.ndarray
    weights: list[np.ndarray]  # of each pair, at those points
    faces: Grid
    to_centres: sparse.csr_array
    to_slopes: sparse.csr_array
    roughness: sparse.csr_array

    @classmethod
    def of(
        cls,
        pairs: Sequence[tuple[Volume, Volume]],
        axis: int,
        ratio: float,
        voxel_mm: float,
        blur_mm: float,
    ) -> "_Level":
        grid, order = pairs[0][0].grid, [*np.delete(range(3), axis), axis]
        every = np.maximum(voxel_mm / grid.voxel_mm, 1)
        shape = np.ceil(np.array(grid.shape) / every).astype(int)[order]
        centres = Grid(tuple(shape), (grid.affine * [*every, 1])[:, [*order, 3]])
        half_back = np.eye(4)
        half_back[2, 3] = -0.5
        faces = Grid((*shape[:2], shape[2] + 1), centres.affine @ half_back)

        def along(at: int, weights: Sequence[float]) -> sparse.csr_array:
            factors = [sparse.eye_array(size) for size in faces.shape]
            size = faces.shape[at]
            factors[at] = sparse.diags_array(weights, offsets=[0, 1], shape=(size - 1, size))
            return sparse.kron(sparse.kron(factors[0], factors[1], "csr"), factors[2], "csr")

        slopes = [along(at, [-1 / mm, 1 / mm]) for at, mm in enumerate(faces.voxel_mm)]
        prepared = [
            (with_gradient(blurred(first, blur_mm)), with_gradient(blurred(second, blur_mm)))
            for first, second in pairs
        ]
        roughness = _STIFFNESS * sum(each.T @ each for each in slopes)
        means = along(2, [0.5, 0.5])
        points = centres.centres()
        weights = [_evening(first, second).sample(points, None) for first, second in pairs]
        return cls(prepared, axis, ratio, points, weights, faces, means, slopes[2], roughness)

    def descend(
        self, field: np.ndarray, pose: np.ndarray, n_steps: int
    ) -> tuple[np.ndarray, np.ndarray]:
        cost, terms = self._misfit(field, pose)
        for _ in range(n_steps):
            step = self._step(field, terms)
            for share in (1, 0.5, 0.25, 0.1):
                tried = field + share * step[:-6], pose + share * step[-6:]
                new_cost, new_terms = self._misfit(*tried)
                if new_cost < cost:
                    break
            else:
                break
            (field, pose), terms, gain, cost = tried, new_terms, cost - new_cost, new_cost
            if gain < _SETTLED * cost:
                break
        return field, pose

    def _misfit(self, field: np.ndarray, pose: np.ndarray) -> tuple[float, list[np.ndarray]]:
        """The cost; and for each kind of residual, `(voxels, 9)`: itself, and how it changes with
        the field, the field's slope and the pose."""
        shift, slope = self.to_centres @ field, self.to_slopes @ field
        shifts = np.outer(shift, np.eye(3)[self.axis])
        moved = apply_affine(poses.pose_matrices(pose), self.points)
        own, other = 1 + slope, 1 + self.ratio * slope
        terms = []
        for (first, second), weights in zip(self.pairs, self.weights, strict=True):
            a = first.sample(self.points + shifts, None)
            b = second.sample(moved + self.ratio * shifts, None)
            of_pose = -other[:, None] * poses.pose_slopes(self.points, b[:, 1:])
            of_pose[:, 3 + self.axis] = 0
            of_shift = own * a[:, 1 + self.axis] - self.ratio * other * b[:, 1 + self.axis]
            residual, of_slope = own * a[:, 0] - other * b[:, 0], a[:, 0] - self.ratio * b[:, 0]
            terms.append(
                weights[:, None] * np.column_stack([residual, of_shift, of_slope, of_pose])
            )
        limit = _STEEPEST / max(abs(self.ratio), 1)
        folding = np.zeros((len(slope), 9))
        folding[:, 0], folding[:, 2] = slope - slope.clip(-limit, limit), np.abs(slope) > limit
        terms.append(np.sqrt(_FOLDING_PENALTY) * folding)
        cost = sum(each[:, 0] @ each[:, 0] for each in terms) + field @ (self.roughness @ field)
        return float(cost), terms

    def _step(self, field: np.ndarray, terms: list[np.ndarray]) -> np.ndarray:
        """Of the field and then the pose, by Gauss and Newton."""
        normal, pull = self.roughness, np.r_[-(self.roughness @ field), np.zeros(6)]
        border, corner = np.zeros((len(field), 6)), 1e-3 * np.eye(6)
        for term in terms:
            of_field = self.to_centres * term[:, [1]] + self.to_slopes * term[:, [2]]
            normal = normal + of_field.T @ of_field
            border += of_field.T @ term[:, 3:]
            corner += term[:, 3:].T @ term[:, 3:]
            pull -= np.r_[of_field.T @ term[:, 0], term[:, 0] @ term[:, 3:]]
        normal, inverse = normal.todia(), np.linalg.inv(corner)
        factors = lapack.dpttrf(normal.diagonal() + 1e-9, normal.diagonal(1))[:2]

        def times(x: np.ndarray) -> np.ndarray:
            return np.r_[normal @ x[:-6] + border @ x[-6:], x[:-6] @ border + corner @ x[-6:]]

        def roughly_solved(x: np.ndarray) -> np.ndarray:
            return np.r_[lapack.dpttrs(*factors, x[:-6])[0], inverse @ x[-6:]]

        system, guide = (
            LinearOperator((len(pull),) * 2, each, dtype=float) for each in (times, roughly_solved)
        )
        return cg(system, pull, rtol=0.05, maxiter=_SOLVER_STEPS, M=guide)[0]
