"""People, and what a scanner would make of them on one visit."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation

from tractrel.demo import anatomy
from tractrel.demo.anatomy import COURSES, N_POINTS
from tractrel.geometry.streamlines import Streamlines
from tractrel.geometry.volume import Grid, Volume, apply_affine
from tractrel.geometry.warp import Warp
from tractrel.steps.register.science.types import Registration, Template

STRAY, BACKGROUND = "stray", "background"
EFFECT_BUNDLE = "AF_L"
EFFECT_SPAN = (0.4, 0.6)  # of its length
EFFECT_FA = -0.12
VOXEL_MM = 2.5
MAX_TILT_DEGREES = 30.0
_PER_BUNDLE = (250, 450)
_STRAY_SHARE = 0.05
_N_BACKGROUND = 5000
_FA_SD = {"person": 0.015, "visit": 0.004, "voxel": 0.02}
_MD = 0.8e-3


@dataclass(frozen=True, eq=False)
class Person:
    shape: Volume  # displacements from their own brain, at the template's size, to the template
    size: np.ndarray
    flow: Volume  # the direction of the fibres outside the bundles
    shifts_mm: dict[str, np.ndarray]  # of each bundle's waypoints, which no registration undoes
    fa: dict[str, float]
    has_effect: bool


@dataclass(frozen=True, eq=False)
class Visit:
    streamlines: Streamlines
    truth: np.ndarray  # each streamline's bundle, STRAY or BACKGROUND
    registration: Registration
    fa: Volume
    md: Volume
    peaks: Volume
    true_fa: dict[str, float]  # each bundle's mean


def _coarse_grid(template: Template) -> Grid:
    return Grid.around(template.mask.points_where(template.mask.data > 0), 6, margin_mm=24)


def draw_person(
    template: Template, rng: np.random.Generator, *, has_effect: bool = False
) -> Person:
    grid = _coarse_grid(template)
    return Person(
        shape=anatomy.smooth_field(grid, 1.8, 20, rng),
        size=rng.uniform(0.86, 0.98, 3),
        flow=anatomy.smooth_field(grid, 1, 18, rng),
        shifts_mm={name: rng.normal(0, 1.3, (len(c.waypoints), 3)) for name, c in COURSES.items()},
        fa={name: course.fa + rng.normal(0, _FA_SD["person"]) for name, course in COURSES.items()},
        has_effect=has_effect,
    )


def _draw_registration(
    person: Person, rng: np.random.Generator, tilt_degrees: float
) -> Registration:
    axis = rng.standard_normal(3)
    rotation = Rotation.from_rotvec(axis / np.linalg.norm(axis) * tilt_degrees, degrees=True)
    into_scanner = np.eye(4)
    into_scanner[:3, :3], into_scanner[:3, 3] = (
        rotation.as_matrix() * person.size,
        rng.normal(0, 10, 3),
    )
    distortion = anatomy.smooth_field(person.shape.grid, 0.4, 25, rng)
    to_template = Warp(
        (np.linalg.inv(into_scanner), person.shape.with_data(person.shape.data + distortion.data))
    )
    return Registration(to_template, to_template.inverse())


def draw_visit(
    person: Person, template: Template, rng: np.random.Generator, tilt_degrees: float | None = None
) -> Visit:
    registration = _draw_registration(
        person, rng, rng.uniform(0, 15) if tilt_degrees is None else tilt_degrees
    )
    to_native = registration.to_native
    fibres = {
        name: anatomy.draw_bundle(
            course, int(rng.integers(*_PER_BUNDLE)), rng, person.shifts_mm[name]
        )
        for name, course in COURSES.items()
    }
    strays = [
        anatomy.draw_strays(lines[: int(_STRAY_SHARE * len(lines))], rng)
        for lines in fibres.values()
    ]
    parts = {name: to_native.move(Streamlines.of(lines)) for name, lines in fibres.items()}

    along = np.linspace(0, 1, N_POINTS)
    profiles = {
        name: person.fa[name] + rng.normal(0, _FA_SD["visit"]) + 0.05 * np.sin(2 * np.pi * along)
        for name in COURSES
    }
    if person.has_effect:
        profiles[EFFECT_BUNDLE] += EFFECT_FA * (
            (along >= EFFECT_SPAN[0]) & (along <= EFFECT_SPAN[1])
        )
    fa, md, peaks = _images(person, template, registration, parts, profiles, rng)

    parts[STRAY] = to_native.move(Streamlines.of(np.concatenate(strays)))
    parts[BACKGROUND] = to_native.move(
        anatomy.draw_background(person.flow, template.mask, _N_BACKGROUND, rng)
    )
    whole = Streamlines.concatenate(parts.values())
    truth = np.repeat(list(parts), [len(part) for part in parts.values()])
    order = rng.permutation(len(whole))
    # A tracker starts from either end.
    stored = Streamlines.of(line[::-1] if rng.random() < 0.5 else line for line in whole[order])
    true_fa = {name: float(profile.mean()) for name, profile in profiles.items()}
    return Visit(stored, truth[order], registration, fa, md, peaks, true_fa)


def _images(
    person: Person,
    template: Template,
    registration: Registration,
    bundles: dict[str, Streamlines],
    profiles: dict[str, np.ndarray],
    rng: np.random.Generator,
) -> tuple[Volume, Volume, Volume]:
    """FA, MD and peaks: the template's white matter, with the bundles painted in."""
    to_template, to_native = registration.to_template, registration.to_native
    grid = Grid.around(
        to_native.move_points(template.mask.points_where(template.mask.data > 0)), VOXEL_MM, 8
    )
    weight, painted = np.zeros(grid.shape), np.zeros(grid.shape)
    peaks, n_peaks = np.zeros((*grid.shape, 3, 3), np.float32), np.zeros(grid.shape, int)
    for name, lines in bundles.items():
        tangents = np.gradient(lines.points.reshape(len(lines), N_POINTS, 3), axis=1).reshape(-1, 3)
        values = np.column_stack(
            [np.ones(len(tangents)), np.tile(profiles[name], len(lines)), tangents]
        )
        box, sums = _splat(lines.points, values, grid)
        weight[box] += sums[..., 0]
        painted[box] += sums[..., 1]
        where = np.nonzero((sums[..., 0] > 0.05) & (n_peaks[box] < 3))
        peaks[box][(*where, n_peaks[box][where])] = sums[where][:, 2:]
        n_peaks[box][where] += 1

    brain = (to_template.pull(template.mask, grid).data > 0.5) | (n_peaks > 0)
    elsewhere = brain & (n_peaks == 0)
    sources = to_template.move_points(Volume(brain, grid.affine).points_where(elsewhere))
    ahead = sources + person.flow.sample(sources, outside=None)
    peaks[elsewhere, 0] = to_native.move_points(ahead) - to_native.move_points(sources)
    lengths = np.linalg.norm(peaks, axis=-1, keepdims=True)
    peaks = (peaks / np.maximum(lengths, 1e-9) + 0.04 * rng.standard_normal(peaks.shape)) * (
        lengths > 0
    )

    share = np.clip(weight / 0.1, 0, 1)
    tissue = 0.08 + 0.5 * to_template.pull(template.anisotropy, grid).data
    fa = share * painted / np.maximum(weight, 1e-9) + (1 - share) * tissue
    noise = rng.standard_normal((2, *grid.shape))
    md = _MD * (1.2 - 0.4 * fa) * (1 + 0.02 * noise[0])
    fa = (fa + _FA_SD["voxel"] * noise[1]).clip(0.01, 1)
    return (
        Volume(fa * brain, grid.affine),
        Volume(md * brain, grid.affine),
        Volume(peaks.reshape(*grid.shape, 9).round(2), grid.affine),
    )


def _splat(
    points: np.ndarray, values: np.ndarray, grid: Grid
) -> tuple[tuple[slice, ...], np.ndarray]:
    """The values summed per voxel and blurred a little, in a box around the points."""
    voxels = (
        np.rint(apply_affine(np.linalg.inv(grid.affine), points))
        .astype(int)
        .clip(0, np.array(grid.shape) - 1)
    )
    low, high = (
        np.maximum(voxels.min(axis=0) - 3, 0),
        np.minimum(voxels.max(axis=0) + 4, grid.shape),
    )
    sums = np.zeros((*(high - low), values.shape[1]))
    np.add.at(sums, tuple((voxels - low).T), values)
    return tuple(map(slice, low, high)), ndimage.gaussian_filter(sums, (0.7, 0.7, 0.7, 0))
