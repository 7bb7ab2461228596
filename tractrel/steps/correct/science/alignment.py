"""Aligning the volumes of one shell on each other, all at once.

What a volume's prediction from the others leaves unexplained is put down to its pose. Fibres and
motion can change a shell in the same way, so each kind of difference between volumes counts only
where it is small, and two expectations settle the rest: a head mostly lies still, and eddy currents
follow the gradient.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from tractrel.geometry.morphology import grown
from tractrel.geometry.volume import Volume, apply_affine
from tractrel.runtime.seeds import named_rng
from tractrel.runtime.threads import thread_map
from tractrel.steps.correct.science import poses
from tractrel.steps.correct.science.prediction import patterns, predictions
from tractrel.steps.correct.science.resampling import resampled
from tractrel.steps.register.science.affine import with_gradient
from tractrel.steps.register.science.pose import blurred

_POINTS = 30_000  # at the finest blur
_FEWEST_POINTS = 200
_THINNEST_BLURS = 8
_MOST_STEPS = 8
_SETTLED = 0.01  # of the blur
# How many independent looks at a pose a brain gives, in each set of `patterns`. A bundle darkens
# as a whole, whereas noise differs from voxel to voxel.
_LOOKS = (600, 4000, 10_000)
_FLOOR = 0.1  # of the median variance, so that no point counts without bound
_STILL_MM = 0.1  # the scale of a head's steps from volume to volume, whose tails are long
_EDDY_MM = 1.0  # the SD of what follows the gradient
# What does not, as when currents linger from the volume before: its least SD, and its share of all.
_LEAST_STRAY_MM, _STRAY_SHARES = 0.07, np.array([0.15, 0.15, 0.15, 0.5])
_FAR_MM = 100.0
_EXACT = 0.02  # of the signal; no scan is predicted better


@dataclass(eq=False)
class Shell:
    """Volumes of like contrast and like distortion, in the scanner's frame."""

    volumes: np.ndarray  # their places in the series
    images: list[Volume]
    gradients: np.ndarray  # directions times the root of b, as a share of the highest
    poses: np.ndarray  # (volumes, 6)
    eddies: np.ndarray  # (volumes, 4)
    phase_axis: int | None = None  # until it is set, eddy currents are not fitted

    @property
    def to_raw(self) -> np.ndarray:
        """`(volumes, 4, 4)`: from a place in the head to where each volume shows it."""
        bent = poses.eddy_matrices(self.eddies, self.phase_axis or 0)
        return bent @ poses.pose_matrices(self.poses)

    @property
    def head_gradients(self) -> np.ndarray:
        """As the head felt them (Leemans and Jones 2009)."""
        return np.einsum("vi,vij->vj", self.gradients, poses.pose_matrices(self.poses)[:, :3, :3])

    def mean(self) -> Volume:
        """Of the aligned volumes."""
        pairs = zip(self.images, self.to_raw, strict=True)
        total = reduce(np.add, thread_map(lambda pair: resampled(*pair), pairs))
        return self.images[0].with_data(total / np.float32(len(self.images)))

    def keep(self, kept: np.ndarray) -> None:
        self.images = [self.images[at] for at in np.flatnonzero(kept)]
        self.volumes, self.gradients = self.volumes[kept], self.gradients[kept]
        self.poses, self.eddies = self.poses[kept], self.eddies[kept]

    def move(self, matrix: np.ndarray) -> None:
        """Into another frame of the head, from which the rigid `matrix` leads to the present."""
        self.poses = poses.poses_of(poses.pose_matrices(self.poses) @ matrix)


def align(shell: Shell, brain: Volume, blurs_mm: Sequence[float]) -> None:
    """Improves its poses and eddy currents in place, at each blur in turn."""
    for blur_mm in blurs_mm if len(shell.images) > 1 else ():
        level = _Level(shell, brain, blur_mm)
        for _ in range(_MOST_STEPS):
            step, _ = level.step(shell.phase_axis)
            shell.poses, shell.eddies = shell.poses + step[:, :6], shell.eddies + step[:, 6:]
            if np.abs(step).max() < _SETTLED * blur_mm:
                break


def likeliest_phase_axis(shell: Shell, brain: Volume, axes: Sequence[int], blur_mm: float) -> int:
    """That along which eddy currents would explain most. Where there are none, any will do."""
    level = _Level(shell, brain, blur_mm)
    return max(axes, key=lambda axis: level.step(axis)[1])


def misfits(shell: Shell, brain: Volume) -> np.ndarray:
    """`(volumes,)`: how far each is from its prediction once aligned, beside the typical one."""
    points = brain.points_where(brain.data)
    values = _sampled(shell.images, shell.to_raw, points[:: 1 + len(points) // _POINTS])
    values = values[:, np.isfinite(values).all(axis=0)]
    if values.shape[1] < _FEWEST_POINTS:
        return np.ones(len(values))
    values /= np.maximum(values.mean(axis=1, keepdims=True), 1e-20)
    expected, sds = predictions(shell.head_gradients, values, np.zeros(values.shape, bool))
    # A direction far from the others is harder to predict.
    sizes = (values - expected).std(axis=1) / np.maximum(sds[:, 0] / np.median(sds), 1) + _EXACT
    return sizes / np.median(sizes)


def _sampled(images: list[Volume], to_raw: np.ndarray, points: np.ndarray) -> np.ndarray:
    """`(volumes, points)`, with NaN outside an image."""
    pairs = zip(images, to_raw, strict=True)
    return np.array([image.sample(apply_affine(matrix, points)) for image, matrix in pairs])


class _Level:
    """Gauss and Newton's method. All volumes take their slopes from the shell's mean."""

    def __init__(self, shell: Shell, brain: Volume, blur_mm: float) -> None:
        self.shell, self.blur_mm = shell, blur_mm
        self.images = list(thread_map(lambda image: blurred(image, blur_mm), shell.images))
        rng, near = named_rng(0, "alignment"), grown(brain, 2 * blur_mm + 2)
        points = near.points_where(near.data)
        points = points[np.sort(rng.permutation(len(points))[: int(_POINTS / max(blur_mm / 2, 1))])]
        # Between voxels, so that interpolation blurs alike at every pose.
        self.points = points + rng.uniform(-0.5, 0.5, points.shape) * brain.grid.voxel_mm
        self.mean = with_gradient(blurred(shell.mean(), blur_mm)).sample(self.points, None)
        # Blur leaves nothing to go by across a thin slab, so its head moves only within it.
        is_thick = brain.grid.voxel_mm * brain.grid.shape > _THINNEST_BLURS * blur_mm
        self.is_free = np.r_[np.roll(is_thick, 1) & np.roll(is_thick, 2), is_thick]

    def step(self, axis: int | None) -> tuple[np.ndarray, float]:
        """`(volumes, 10)` to add to poses and eddy currents, and by how much the misfit falls."""
        shell, size = self.shell, len(self.images)
        values = _sampled(self.images, shell.to_raw, self.points)
        seen = np.isfinite(values).all(axis=0)
        if seen.sum() < _FEWEST_POINTS:
            return np.zeros((size, 10)), 0.0
        values, points, mean = values[:, seen], self.points[seen], self.mean[seen]
        values *= (mean[:, 0].sum() / np.maximum(values.sum(axis=1), 1e-20))[:, None]
        slopes = np.column_stack(
            [
                poses.pose_slopes(points, mean[:, 1:]) * self.is_free,
                poses.eddy_slopes(points, mean[:, 1:], axis or 0) * (axis is not None),
            ]
        )
        normal = self._prior()
        pull = -normal @ np.column_stack([shell.poses, shell.eddies]).ravel()
        for basis, looks in zip(patterns(shell.head_gradients), _LOOKS, strict=True):
            if not basis.size:
                continue
            misfits = basis.T.astype(np.float32) @ values
            variances = np.square(misfits).mean(axis=0, dtype=float)
            floor = _FLOOR * np.median(variances) + (1e-3 * mean[:, 0].mean()) ** 2 + 1e-30
            weights = looks / len(points) / (variances + floor)
            # A volume may be brighter than the others without having moved.
            level = weights * mean[:, 0]
            own = slopes - np.outer(mean[:, 0], level @ slopes / (level @ mean[:, 0] + 1e-30))
            weighted = own * weights[:, None]
            normal += np.kron(basis @ basis.T, own.T @ weighted)
            pull -= (basis @ (misfits @ weighted)).ravel()
        step = np.linalg.solve(normal, pull)
        return step.reshape(size, 10), float(step @ pull)

    def _prior(self) -> np.ndarray:
        """The precision of all volumes' ten numbers, given the steps that the head has made."""
        shell, size = self.shell, len(self.images)
        differences = np.diff(np.eye(size), axis=0)
        # A blurred image cannot tell a small step from none, and must not hold the head back.
        scales = np.diff(shell.volumes) * _STILL_MM**2 + max(self.blur_mm - 2, 0) ** 2
        stiffness = 7 / (scales + np.square(differences @ shell.poses).sum(axis=1))  # Cauchy's, 6D
        of_poses = (differences.T * stiffness) @ differences + np.eye(size) / _FAR_MM**2
        following = _EDDY_MM**2 * shell.gradients @ shell.gradients.T
        eddy_mm = np.sqrt(np.square(shell.eddies).sum(axis=1).mean())
        strays_mm = np.hypot(_STRAY_SHARES * eddy_mm, _LEAST_STRAY_MM if following.any() else 1e-3)
        of_eddies = [np.linalg.inv(following + each**2 * np.eye(size)) for each in strays_mm]
        precision = np.zeros((size, 10, size, 10))
        for number, own in enumerate([of_poses] * 6 + of_eddies):
            precision[:, number, :, number] = own
        return precision.reshape(10 * size, -1)
