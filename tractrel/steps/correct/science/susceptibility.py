"""The field that distorts two images of opposite phase encoding (Andersson et al. 2003).

It displaces each along the phase axis, its own way, and piles its signal up or thins it out.
The field is that which makes them agree once this is undone. It lies on the faces between voxels,
so that each step solves a nearly tridiagonal system (Macdonald and Ruthotto 2018).
The second image may differ in shading and echo time, which would otherwise pass for piling up.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.linalg import LinearOperator, cg

from tractrel.geometry.morphology import deeper_than
from tractrel.geometry.volume import Grid, Volume, apply_affine
from tractrel.steps.correct.science import poses
from tractrel.steps.register.science.affine import with_gradient
from tractrel.steps.register.science.head import pattern
from tractrel.steps.register.science.pose import blurred

# The least voxel and the blur in mm, and the most steps.
_LEVELS = ((8.0, 6.0, 8), (5.0, 3.0, 8), (2.5, 1.5, 5), (2.5, 0.0, 5))
# The penalty on a rough field. Images that stay farther apart than this share of the signal
# differ in more than their distortion, and get a stiffer field.
_STIFFNESS, _USUAL_MISFIT, _MOST_STIFFNESS = 0.02, 0.025, 0.2
_BENDING_MM, _SLOPE_SHARE = 4.5, 0.1  # what makes a field rough: its bends, and less so its slope
_SHADING_MM = 10.0
_DIMMEST = 0.5  # of the typical signal; what is darker is mostly noise
_STEEPEST = 0.8  # at a slope of 1, an image folds over
_FOLDING_WEIGHT = 5.0
# The other unknowns are a pose, and a gain that is quadratic in place and in brightness. Where the
# head is featureless, a gain could stand in for the field, so it has a penalty.
_PENALTIES = np.repeat([1e-9, 2e-4], [6 + 1, 9 + 2])
_N_REST = len(_PENALTIES)
_SOLVER_STEPS = 30
_SETTLED = 0.003  # of the cost
_DETAIL_MM = 2.0  # a blur that leaves the sulci, in which no two brains are alike
_RIM_MM = 8.0  # a field can lay any two outlines on each other


class FieldFit(NamedTuple):
    field_mm: Volume  # the displacement along the phase axis in the first image of each pair
    moved: np.ndarray  # the rigid 4 x 4 that takes the first images' head to the second's
    covered: float  # the share of the brain that the second images show
    likeness: float  # there, the correlation of the first pair's detail, once both are unwarped


def fit_field(
    pairs: Sequence[tuple[Volume, Volume]], axis: int, ratio: float, brain: Volume, seen: Volume
) -> FieldFit:
    """The second images are displaced `ratio` times as far, and hold values only where `seen`.

    A shift of the head along `axis` cannot be told from a constant field, and is counted as that.
    All share one upright grid in the scanner's frame, on which the field is given.
    """
    grid, rest = pairs[0][0].grid, np.zeros(_N_REST)
    pairs = [(_of_unit_level(first, seen), _of_unit_level(second, seen)) for first, second in pairs]
    field = Volume(np.zeros(grid.shape, np.float32), grid.affine)
    stiffness = _STIFFNESS
    for voxel_mm, blur_mm, n_steps in _LEVELS:
        level = _Level.of(pairs, axis, ratio, voxel_mm, blur_mm, stiffness)
        faces = field.sample(level.faces.centres(), None).astype(float)
        level = level.within(seen, rest)
        faces, rest, misfit = level.descend(faces, rest, n_steps)
        stiffness = min(_STIFFNESS * max(misfit / _USUAL_MISFIT, 1) ** 2, _MOST_STIFFNESS)
        field = Volume(faces.reshape(level.faces.shape), level.faces.affine)
    field = Volume(field.sample(grid.centres(), None).reshape(grid.shape), grid.affine)
    moved = poses.pose_matrices(rest[:6])

    points = brain.points_where(brain.data)
    shifts = np.outer(field.data[brain.data], np.eye(3)[axis])
    own, other = points + shifts, apply_affine(moved, points) + ratio * shifts
    shown = seen.sample_nearest(other)
    first, second = (pattern(each, _DETAIL_MM) for each in pairs[0])
    judged = shown & deeper_than(brain, _RIM_MM)[brain.data]
    a, b = first.sample(own[judged], 0), second.sample(other[judged], 0)
    likeness = a @ b / (np.linalg.norm(a) * np.linalg.norm(b) or 1)
    return FieldFit(field, moved, float(shown.mean()), float(likeness))


def _of_unit_level(image: Volume, seen: Volume) -> Volume:
    """Distortion keeps the sum of the signal, so images of equal gain have equal means."""
    level = 3 * np.vdot(image.data, seen.data) / max(seen.data.sum(), 1)
    return image.with_data(image.data / np.float32(level or 1))


def _evening(first: Volume, second: Volume) -> Volume:
    """Weights by which the dim middle of the brain counts as much as what lies near a coil."""
    mean = (first.data + second.data) / 2
    squares, sums = (blurred(first.with_data(each), _SHADING_MM).data for each in (mean**2, mean))
    return first.with_data(1 / np.maximum(squares / np.maximum(sums, 1e-9), _DIMMEST))


class _Term(NamedTuple):
    """One kind of residual at each voxel, and how it changes with the unknowns."""

    residual: np.ndarray
    of_shift: np.ndarray
    of_slope: np.ndarray
    of_rest: np.ndarray | None


@dataclass(frozen=True, eq=False)
class _Level:
    """Its grids have the phase axis last, so that neighbours along it are neighbours in memory."""

    pairs: list[tuple[Volume, Volume]]
    axis: int
    ratio: float
    points: np.ndarray
    weights: list[np.ndarray]  # of each pair, at those points
    shading: np.ndarray  # (points, 10): the terms of a quadratic
    faces: Grid
    to_centres: sparse.csr_array
    to_slopes: sparse.csr_array
    roughness: sparse.dia_array

    @classmethod
    def of(
        cls,
        pairs: Sequence[tuple[Volume, Volume]],
        axis: int,
        ratio: float,
        voxel_mm: float,
        blur_mm: float,
        stiffness: float,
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
        all_slopes = sparse.vstack(slopes, "csr")
        laplacian = all_slopes.T @ all_slopes
        bending = _BENDING_MM**2 * laplacian @ laplacian
        roughness = stiffness * (_SLOPE_SHARE * laplacian + bending).todia()
        means = along(2, [0.5, 0.5])
        points = centres.centres()
        weights = [_evening(first, second).sample(points, None) for first, second in pairs]
        places = np.column_stack([np.ones(len(points)), points / poses.LEVER_MM])
        shading = np.column_stack(
            [places[:, a] * places[:, b] for a in range(4) for b in range(a + 1)]
        )
        return cls(
            prepared, axis, ratio, points, weights, shading, faces, means, slopes[2], roughness
        )

    def within(self, seen: Volume, rest: np.ndarray) -> "_Level":
        """Without the points that the second images do not show, as the head seems to lie."""
        moved = apply_affine(poses.pose_matrices(rest[:6]), self.points)
        return replace(self, weights=[own * seen.sample_nearest(moved) for own in self.weights])

    def descend(
        self, field: np.ndarray, rest: np.ndarray, n_steps: int
    ) -> tuple[np.ndarray, np.ndarray, float]:
        """`rest` is the second images' pose and gain. Also gives the RMS misfit in the head."""
        cost, terms = self._misfit(field, rest)
        for _ in range(n_steps):
            of_field, of_rest = np.split(self._step(field, rest, terms), [len(field)])
            for share in (1, 0.5, 0.25):
                tried = field + share * of_field, rest + share * of_rest
                new_cost, new_terms = self._misfit(*tried)
                if new_cost < cost:
                    break
            else:
                break
            (field, rest), terms, gain, cost = tried, new_terms, cost - new_cost, new_cost
            if gain < _SETTLED * cost:
                break
        in_head = terms[0].of_slope / (1 - self.ratio) > 0.5
        return (
            field,
            rest,
            float(np.linalg.norm(terms[0].residual[in_head]) / np.sqrt(in_head.sum() or 1)),
        )

    def _misfit(self, field: np.ndarray, rest: np.ndarray) -> tuple[float, list[_Term]]:
        shift, slope = self.to_centres @ field, self.to_slopes @ field
        shifts = np.outer(shift, np.eye(3)[self.axis])
        moved = apply_affine(poses.pose_matrices(rest[:6]), self.points)
        own, other, terms = 1 + slope, 1 + self.ratio * slope, []
        for (first, second), weights in zip(self.pairs, self.weights, strict=True):
            a = weights[:, None] * first.sample(self.points + shifts, None)
            b = weights[:, None] * second.sample(moved + self.ratio * shifts, None)
            brightness = (other * b[:, 0]).clip(0.5, 2) - 1
            of_gain = np.column_stack([self.shading, brightness, brightness**2])
            b *= np.exp(of_gain @ rest[6:])[:, None]
            of_pose = poses.pose_slopes(self.points, b[:, 1:])
            of_pose[:, 3 + self.axis] = 0
            terms.append(
                _Term(
                    own * a[:, 0] - other * b[:, 0],
                    own * a[:, 1 + self.axis] - self.ratio * other * b[:, 1 + self.axis],
                    a[:, 0] - self.ratio * b[:, 0],
                    -other[:, None] * np.column_stack([of_pose, b[:, :1] * of_gain]),
                )
            )
        limit = _STEEPEST / max(abs(self.ratio), 1)
        beyond = _FOLDING_WEIGHT * (slope - slope.clip(-limit, limit))
        terms.append(_Term(beyond, 0 * slope, _FOLDING_WEIGHT * (beyond != 0), None))
        cost = sum(each.residual @ each.residual for each in terms)
        cost += len(field) * _PENALTIES @ rest**2
        return float(cost + field @ (self.roughness @ field)), terms

    def _step(self, field: np.ndarray, rest: np.ndarray, terms: list[_Term]) -> np.ndarray:
        """Of the field and then the rest, by Gauss and Newton."""
        size, normal = len(field), sparse.csr_array(self.roughness.shape)
        pull = np.r_[-(self.roughness @ field), -size * _PENALTIES * rest]
        border, corner = np.zeros((size, _N_REST)), np.diag(size * _PENALTIES)
        for residual, of_shift, of_slope, of_rest in terms:
            of_field = self.to_centres * of_shift[:, None] + self.to_slopes * of_slope[:, None]
            normal = normal + of_field.T @ of_field
            pull[:size] -= of_field.T @ residual
            if of_rest is not None:
                border += of_field.T @ of_rest
                corner += of_rest.T @ of_rest
                pull[size:] -= residual @ of_rest
        bands = (normal.diagonal(at) + self.roughness.diagonal(at) for at in (0, 1))
        factors, inverse = lapack.dpttrf(*bands)[:2], np.linalg.inv(corner)

        def times(x: np.ndarray) -> np.ndarray:
            a, b = x[:size], x[size:]
            return np.r_[normal @ a + self.roughness @ a + border @ b, a @ border + corner @ b]

        def roughly_solved(x: np.ndarray) -> np.ndarray:
            return np.r_[lapack.dpttrs(*factors, x[:size])[0], inverse @ x[size:]]

        system, guide = (
            LinearOperator((len(pull),) * 2, each, dtype=float) for each in (times, roughly_solved)
        )
        return cg(system, pull, rtol=0.05, maxiter=_SOLVER_STEPS, M=guide)[0]
