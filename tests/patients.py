"""Crude changes that make a healthy scan a patient's, with a known truth.

The push fades exponentially and compresses the tissue (after Nowinski and Belov 2005). So it does
not obey the law by which the registration undoes a push.
"""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy import ndimage
from scipy.spatial import cKDTree
from scipy.spatial.transform import Rotation

from tractrel.geometry.morphology import depth_mm
from tractrel.geometry.volume import Volume, apply_affine
from tractrel.geometry.warp import Warp

FREE_WATER = 3e-3
# The right one in the template, from the frontal horn to the atrium.
_VENTRICLE = np.array([(11, 20, 6), (12, 4, 18), (17, -20, 24), (25, -40, 16), (29, -50, 6)])


def ventricles():
    along, knots = np.linspace(0, 4, 60), np.arange(5)
    right = np.column_stack([np.interp(along, knots, axis) for axis in _VENTRICLE.T])
    return [right, right * [-1, 1, 1]]


def ball(grid, centre, radius_mm):
    """Each voxel's share in it."""
    gaps = np.linalg.norm(grid.centres() - centre, axis=1).reshape(grid.shape)
    return Volume(np.clip((radius_mm - gaps) / grid.voxel_mm.mean() + 0.5, 0, 1), grid.affine)


@dataclass(frozen=True)
class Push:
    back: Warp  # to where the tissue lay before
    void: Volume  # each voxel's share in what has grown

    @classmethod
    def of(cls, brain, cores, radius_mm):
        """Each of the `cores`, a point or a line of points, grows to this radius."""
        grid, points = brain.grid, brain.grid.centres()
        give = np.tanh(ndimage.gaussian_filter(depth_mm(brain, 150).astype(float), 1) / 10).ravel()
        shift, void = np.zeros_like(points), np.zeros(len(points))
        for core in map(np.atleast_2d, cores):
            gaps, nearest = cKDTree(core).query(points)
            length = np.minimum(gaps, give * radius_mm * np.exp(1 - gaps / radius_mm))
            shift += (core[nearest] - points) * (length / (gaps + 1e-6))[:, None]
            inside = np.clip((radius_mm - gaps) / grid.voxel_mm.mean() + 0.5, 0, 1)
            void = np.maximum(void, inside)
        back = Volume(shift.reshape(*grid.shape, 3), grid.affine)
        return cls(Warp((back,)), brain.with_data(void.reshape(grid.shape) * brain.data))

    def apply(self, image, filling):
        """To a map, whose void gets this value or these values."""
        shares = self.void.on(image.grid).data
        moved = _cubic(image, self.back.move_points(image.grid.centres())).reshape(image.data.shape)
        return image.with_data(((1 - shares) * moved + shares * filling).astype("f4"))


def _cubic(image, points):
    voxels = apply_affine(np.linalg.inv(image.affine), points).T
    return ndimage.map_coordinates(image.data, voxels, order=3, mode="nearest").clip(min=0)


@dataclass(frozen=True)
class Series:
    """One shell of a real scan."""

    image: Volume
    b_values: np.ndarray
    directions: np.ndarray  # in world axes
    brain: Volume
    fibres: Volume  # the main direction
    moved: Warp = field(default_factory=Warp)  # from the healthy scan to this one

    def damaged(self, shares, rng, diffusivity=None):
        """These shares of the voxels lose their fibres, and may become wetter."""
        weighted, data = self.b_values > 50, self.image.data
        plain = data.copy()
        plain[..., weighted] = data[..., weighted].mean(axis=-1, keepdims=True)
        if diffusivity:
            bright = np.percentile(data[self.brain.data][:, ~weighted], 85)
            plain[:] = bright * np.exp(-self.b_values * diffusivity)
        shares = shares.data[..., None]
        noise = rng.normal(0, self._noise_sd(), (2, *data.shape)) * np.sqrt(1 - (1 - shares) ** 2)
        mixed = np.hypot((1 - shares) * data + shares * plain + noise[0], shares * noise[1])
        return replace(self, image=self.image.with_data(mixed.astype("f4")))

    def pushed(self, push, diffusivity, rng):
        inside = self.brain.data
        points = self.brain.points_where(inside)
        origins, data = push.back.move_points(points), self.image.data.copy()
        volumes = (self.image.with_data(each) for each in np.moveaxis(self.image.data, 3, 0))
        signal = np.column_stack([_cubic(volume, origins) for volume in volumes])
        signal[:, self.b_values > 50] += self._turning(signal, points, origins, push)
        data[inside] = signal.clip(min=0)
        moved = replace(self, image=self.image.with_data(data), moved=push.back.inverse())
        return moved.damaged(push.void, rng, diffusivity)

    def young(self, size, anisotropy, more_diffusivity, rng):
        """A smaller, wetter brain on as many voxels."""
        shares = self.brain.with_data((1 - anisotropy) * self.brain.data)
        data = self.damaged(shares, rng).image.data
        data[..., self.b_values <= 50] *= np.exp(self.b_values.max() * more_diffusivity)
        shrink = np.diag([size, size, size, 1])
        return replace(self, image=Volume(data, shrink @ self.image.affine), moved=Warp((shrink,)))

    def _turning(self, signal, points, origins, push):
        """How the signal changes when each voxel's main fibre turns with its tissue."""
        steps = [push.back.move_points(points + axis) - origins for axis in np.eye(3, dtype="f4")]
        before = self.fibres.sample_nearest(origins)
        after = np.linalg.solve(np.stack(steps, axis=2) + 0.05 * np.eye(3), before[..., None])[
            ..., 0
        ]
        axes = np.cross(after, before)
        sines = np.linalg.norm(axes, axis=1, keepdims=True) + 1e-9
        angles = np.arctan2(sines, np.sum(after * before, axis=1, keepdims=True))
        turns = Rotation.from_rotvec(axes / sines * angles).as_matrix()
        own = self.directions[self.b_values > 50]
        gram = _likeness(own @ own.T)
        weights = signal[:, self.b_values > 50] @ np.linalg.inv(gram + 0.05 * np.eye(len(own)))
        turned = [np.sum(_likeness(turns @ each @ own.T) * weights, axis=1) for each in own]
        return np.column_stack(turned) - weights @ gram

    def _noise_sd(self):
        """From what a quadratic in the direction leaves over."""
        own = self.directions[self.b_values > 50]
        design = (own[:, :, None] * own[:, None]).reshape(-1, 9)
        signal = self.image.data[self.brain.data][:, self.b_values > 50]
        rest = signal - signal @ design @ np.linalg.pinv(design, 1e-6)
        return np.sqrt(np.median(np.square(rest).sum(axis=1)) / (len(own) - 6))


def _likeness(cosines):
    return 1 + cosines**2 + cosines**4 / 2
