"""The simulated brain in MNI space: twelve bundles, and the fibres around them."""

from dataclasses import dataclass

import numpy as np
from scipy import interpolate, ndimage

from tractrel.geometry.resampling import resample
from tractrel.geometry.streamlines import Streamlines
from tractrel.geometry.volume import Grid, Volume

N_POINTS = 60
_CORE_SD_MM = 1.8


@dataclass(frozen=True)
class Course:
    waypoints: tuple[tuple[float, float, float], ...]
    fan_mm: tuple[float, float, float]  # the SD, at the fanning end, of where fibres go
    fa: float
    fans_at_both_ends: bool = False

    def mirrored(self) -> "Course":
        points = tuple((-x, y, z) for x, y, z in self.waypoints)
        return Course(points, self.fan_mm, self.fa, self.fans_at_both_ends)


_LEFT = {
    "AF": Course(
        (
            (-54, -36, -10),
            (-41, -46, 2),
            (-37, -44, 22),
            (-35, -20, 30),
            (-38, 4, 24),
            (-46, 22, 14),
        ),
        (0, 2, 4),
        0.52,
    ),
    "CST": Course(
        (
            (-5, -28, -42),
            (-12, -20, -16),
            (-22, -16, 4),
            (-26, -20, 28),
            (-22, -24, 50),
            (-18, -26, 68),
        ),
        (6, 2, 0),
        0.62,
    ),
    "ILF": Course(
        ((-38, 2, -32), (-42, -18, -16), (-38, -46, -5), (-32, -70, 0), (-22, -92, 2)),
        (2, 0, 4),
        0.5,
    ),
    "UF": Course(
        ((-40, 12, -32), (-37, 0, -20), (-32, 3, -9), (-23, 20, -9), (-18, 46, -10)),
        (4, 0, 2),
        0.45,
    ),
    "CG": Course(
        ((-10, -52, 18), (-9, -40, 33), (-8, -12, 38), (-8, 18, 31), (-9, 36, 12)), (0, 2, 2), 0.55
    ),
}
COURSES = {
    **{f"{name}_L": course for name, course in _LEFT.items()},
    **{f"{name}_R": course.mirrored() for name, course in _LEFT.items()},
    "CC_body": Course(
        ((-44, -14, 48), (-25, -13, 34), (0, -12, 26), (25, -13, 34), (44, -14, 48)),
        (0, 5, 3),
        0.68,
        True,
    ),
    "CC_major": Course(
        (
            (-16, -90, 16),
            (-25, -64, 15),
            (-16, -44, 17),
            (0, -36, 15),
            (16, -44, 17),
            (25, -64, 15),
            (16, -90, 16),
        ),
        (0, 0, 4),
        0.66,
        True,
    ),
}


def draw_bundle(
    course: Course, count: int, rng: np.random.Generator, shifts_mm: np.ndarray | float = 0
) -> np.ndarray:
    """`(count, N_POINTS, 3)` fibres that keep their place in the bundle and fan out at its end."""
    waypoints = np.array(course.waypoints, float) + shifts_mm
    along = np.linspace(0, 1, len(waypoints))
    spread = np.abs(2 * along - 1) ** 2 if course.fans_at_both_ends else along**3
    place, fan = rng.standard_normal((2, count, 1, 3)).clip(-2, 2)
    wander = 0.5 * rng.standard_normal((count, len(waypoints), 3))
    controls = waypoints + _CORE_SD_MM * place + spread[:, None] * fan * course.fan_mm + wander
    curves = interpolate.CubicSpline(along, controls, axis=1, bc_type="natural")(
        np.linspace(0, 1, 200)
    )
    return resample(Streamlines.of(curves), N_POINTS)


def smooth_field(grid: Grid, sd: float, width_mm: float, rng: np.random.Generator) -> Volume:
    """Random vectors that change slowly through space."""
    noise = rng.standard_normal((*grid.shape, 3))
    smooth = ndimage.gaussian_filter(noise, (*(width_mm / grid.voxel_mm), 0), mode="wrap")
    return Volume((smooth * sd / smooth.std()).astype(np.float32), grid.affine)


def draw_background(
    flow: Volume, brain: Volume, count: int, rng: np.random.Generator
) -> Streamlines:
    """Streamlines of 20 to 100 mm that follow `flow` from anywhere in the brain."""
    inside = brain.points_where(brain.data > 0)
    steps = [inside[rng.integers(len(inside), size=2 * count)] + rng.uniform(-1, 1, (2 * count, 3))]
    for _ in range(50):
        heading = flow.sample(steps[-1], outside=None)
        heading /= np.linalg.norm(heading, axis=1, keepdims=True)
        steps.append(steps[-1] + 2 * heading + 0.15 * rng.standard_normal(heading.shape))
    lines = Streamlines.of(np.stack(steps, axis=1))
    in_brain = (
        brain.sample_nearest(lines.points).reshape(len(lines), -1).cumprod(axis=1).sum(axis=1)
    )
    counts = np.minimum(in_brain, rng.integers(11, len(steps), len(lines)))
    kept = np.flatnonzero(counts >= 11)[:count]
    return lines.spans(lines.offsets[kept], lines.offsets[kept] + counts[kept])


def draw_strays(fibres: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Streamlines that follow these fibres and then veer off by 30 to 55 mm, towards the middle."""
    ends = fibres[:, -1:]
    away = rng.standard_normal(ends.shape) - (ends - [0, -18, 18]) / 40
    away *= rng.uniform(30, 55, (len(fibres), 1, 1)) / np.linalg.norm(away, axis=-1, keepdims=True)
    return fibres + away * np.clip(np.linspace(-0.4, 1, N_POINTS), 0, None)[:, None] ** 1.5
