"""Finding a brain within a head, as it comes from the scanner.

Brightness misleads: scalp is as bright as white matter, coils shade the image, and in an MP2RAGE
the air is bright too. Compared by brightness, the template's outline settles on the scalp. So the
images are compared by their local pattern of light and dark, and only inside the brain.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import fft, ndimage
from scipy.spatial.transform import Rotation

from tractrel.geometry.morphology import without_holes
from tractrel.geometry.volume import Grid, Volume, apply_affine
from tractrel.steps.register.science.affine import descend, with_gradient
from tractrel.steps.register.science.pose import START_ANGLES_DEGREES, blurred

_SIZES = (0.63, 0.71, 0.8, 0.9, 1.0)  # of a brain, as a share of the template's
_SEARCH_VOXEL_MM = 6.0
# Blur in mm, points that are compared, and poses that are kept.
_LEVELS = ((4.0, 2000, 15), (2.5, 3000, 2), (1.5, 25_000, 1))
_SURROUND = 2.5  # times the blur
_FLAT = 0.03  # contrast below this share of the typical brightness is not a pattern
_STARTS = 3  # for each size
_STEPS = 15


def find_brain(
    brain: Volume, head: Volume, rng: np.random.Generator, *, same_person: bool = False
) -> np.ndarray:
    """The map of points from `brain`, which is zero outside, to `head`. White matter is bright.

    It is affine, or rigid for the `same_person`.
    """
    inside = brain.points_where(brain.data > 0)
    starts: Sequence[np.ndarray] = ()
    for blur_mm, n_points, n_kept in _LEVELS:
        model, target = pattern(brain, blur_mm), pattern(head, blur_mm)
        # While the blur merges the scalp with the cortex, a free size would grow to take it in.
        rigid = same_person or not starts
        starts = starts or _search(model, inside, target, (1.0,) if same_person else _SIZES)
        points = inside[np.sort(rng.permutation(len(inside))[:n_points])]
        points = points + rng.uniform(-0.5, 0.5, points.shape) * brain.grid.voxel_mm
        wanted, source = model.sample(points, 0), with_gradient(target)
        fits = [descend(source, points, wanted, each, _STEPS, rigid=rigid) for each in starts]
        fits.sort(key=lambda fit: -float(wanted @ target.sample(apply_affine(fit, points), 0)))
        starts = fits[:n_kept]
    return starts[0]


def pattern(image: Volume, blur_mm: float) -> Volume:
    """How far each place lies above its surroundings, in their own SDs. Zeros are not seen."""
    seen = without_holes(image.data > 0)

    def mean(values: np.ndarray, sigma_mm: float) -> np.ndarray:
        total, weight = (blurred(image.with_data(each), sigma_mm) for each in (values * seen, seen))
        return total.data / np.maximum(weight.data, 1e-3)

    surround_mm = _SURROUND * blur_mm
    contrast = mean(image.data, blur_mm) - mean(image.data, surround_mm)
    floor = _FLAT * image.data[seen].mean()
    near = ndimage.binary_dilation(seen)
    return image.with_data(near * contrast / np.sqrt(mean(contrast**2, surround_mm) + floor**2))


def _search(
    model: Volume, inside: np.ndarray, target: Volume, sizes: Sequence[float]
) -> list[np.ndarray]:
    """The best poses. For each rotation and size, one FFT tries all shifts."""
    around = Grid.around(target.points_where(target.data != 0)[::7], _SEARCH_VOXEL_MM)
    shape = tuple(fft.next_fast_len(size + 2, real=True) for size in around.shape)
    spectrum = fft.rfftn(target.on(Grid(shape, around.affine)).data)
    centre = inside.mean(axis=0)
    lattice = Grid.around(inside[::7], _SEARCH_VOXEL_MM).centres()
    values = model.sample(lattice, 0)
    arms, values = lattice[values != 0] - centre, values[values != 0]

    def poses(size: float) -> Iterator[tuple[float, np.ndarray]]:
        for angles in START_ANGLES_DEGREES:
            pose = np.eye(4)
            pose[:3, :3] = size * Rotation.from_rotvec(angles, degrees=True).as_matrix()
            voxels = np.rint(arms @ pose[:3, :3].T / _SEARCH_VOXEL_MM).astype(int)
            places = np.ravel_multi_index(tuple(voxels.T), shape, mode="wrap")
            probe = np.bincount(places, values, np.prod(shape)).astype("f4").reshape(shape)
            fits = fft.irfftn(spectrum * fft.rfftn(probe).conj(), shape)
            best = np.unravel_index(fits.argmax(), shape)
            pose[:3, 3] = (around.affine @ [*best, 1])[:3] - pose[:3, :3] @ centre
            yield float(fits[best]), pose

    # At this blur a size that takes in the scalp can fit best, so every size gets its chance.
    ranked = (sorted(poses(size), key=lambda each: -each[0]) for size in sizes)
    return [pose for own in ranked for _, pose in own[:_STARTS]]
