"""Finding what befell each volume of a raw series, in small copies of them."""

from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
from scipy import ndimage

from tractrel.geometry.diffusion_series import DiffusionSeries
from tractrel.geometry.morphology import grown
from tractrel.geometry.padding import without_padding
from tractrel.geometry.volume import Volume
from tractrel.kernels.filters import gaussian_blur
from tractrel.runtime.threads import thread_map
from tractrel.steps.correct.science import poses
from tractrel.steps.correct.science.acquisition import Acquisition
from tractrel.steps.correct.science.alignment import Shell, align, likeliest_phase_axis, misfits
from tractrel.steps.correct.science.contrasts import pose_between
from tractrel.steps.correct.science.dark_slices import (
    find_dark_slices,
    replace_dark_slices,
    slice_axis_of,
)
from tractrel.steps.correct.science.susceptibility import FieldFit, fit_field
from tractrel.steps.prepare.science.brightness import typical_fall

_LARGEST_VOXEL_MM = 3.6  # within a slice, of the small copies
_MARGIN_MM = 18.0
_ROUGH_MM, _FINE_MM = (6.0, 3.0), (2.0, 1.5)  # blurs
_MOST_MISFIT = 2.5  # times the typical one; real scans reach 1.6
_CONTRASTS_FOR_FIELD = 2  # b = 0, and the lowest shell that both polarities have
_MOST_DARK = 0.5  # of the brain in a volume; with more, its pose is a guess
_LEAST_COVERED = 0.8  # of the brain; beyond a reversed image, the field is a guess
_LEAST_LIKENESS = 0.6  # a real pair has 0.87, with much noise added 0.65, and two people up to 0.48


@dataclass(eq=False)
class Estimate:
    """In the scanner's frame, with the head in its median pose."""

    slice_axis: int
    dark: np.ndarray  # (volumes, slices)
    levels: np.ndarray  # (volumes,): the brightness of each one's shell in its part
    phase_axis: int = 0
    shells: list[Shell] = field(default_factory=list)
    left_out: dict[int, str] = field(default_factory=dict)  # with the reason
    field_mm: Volume | None = None  # the displacement at a readout of 1
    mismatch: str | None = None  # why the images of opposite phase encoding give none

    def leave_out(self, shell: Shell, is_lost: np.ndarray, why: str) -> None:
        if is_lost.any() and not is_lost.all():
            self.left_out |= dict.fromkeys(shell.volumes[is_lost].tolist(), why)
            shell.keep(~is_lost)


def estimate(
    series: DiffusionSeries, brain: Volume, acquisition: Acquisition, mends: bool
) -> Estimate:
    """All three are in the scanner's frame. `acquisition` has its `readouts` and `parts`."""
    readouts, parts = np.asarray(acquisition.readouts), np.asarray(acquisition.parts)
    volumes, typical = np.moveaxis(series.image.data, 3, 0), series.typical_volumes()
    slice_axis = acquisition.slice_axis
    if slice_axis is None:
        slice_axis = slice_axis_of([volumes[at] for at in np.flatnonzero(typical)], brain)
    n_slices = brain.data.shape[slice_axis]
    found = Estimate(slice_axis, np.zeros((len(volumes), n_slices), bool), np.ones(len(volumes)))
    small = _Shrinker(brain, slice_axis)

    gradients = series.directions * np.sqrt(series.b_values / series.b_values.max())[:, None]
    gradients[series.is_b0] = 0
    by_polarity: dict[bool, dict[int, Shell]] = {}
    for contrast, members in enumerate([series.is_b0, *series.alike_volumes()]):
        for is_reversed in np.unique(readouts[members] < 0).tolist():
            own = np.flatnonzero(members & ((readouts < 0) == is_reversed))
            images = list(thread_map(lambda at: small(volumes[at]), own))
            found.levels[own] = _level(images, series.b_values[own], parts[own], small.brain)
            shell = _shell(own, images, gradients[own])
            align(shell, small.brain, _ROUGH_MM)
            found.shells.append(shell)
            by_polarity.setdefault(is_reversed, {})[contrast] = shell

    if acquisition.phase_axis is None:
        clearest = max(found.shells, key=lambda shell: np.square(shell.gradients).sum())
        axes = [axis for axis in range(3) if axis != acquisition.slice_axis]
        found.phase_axis = likeliest_phase_axis(clearest, small.brain, axes, _FINE_MM[0])
    else:
        found.phase_axis = acquisition.phase_axis
    groups = np.arange(n_slices) if acquisition.slice_groups is None else acquisition.slice_groups
    for shell in found.shells:
        shell.phase_axis = found.phase_axis
        align(shell, small.brain, _FINE_MM[:1])
        _find_dark(shell, small.brain, groups, found, leaves_out=mends)
        # One at a time, since each spoils the predictions of the others.
        while mends and (sizes := misfits(shell, small.brain)).max() > _MOST_MISFIT:
            is_worst = np.arange(len(sizes)) == sizes.argmax()
            found.leave_out(shell, is_worst, "unlike what the other volumes predict")
        align(shell, small.brain, _FINE_MM[1:])
    found.dark &= mends

    for shells in by_polarity.values():
        _on_each_other(list(shells.values()), small.brain)

    forward, backward = by_polarity[False], by_polarity.get(True, {})
    ratio = float(readouts[readouts < 0].mean()) if backward else acquisition.reversed_readout
    seen = small.brain.with_data(np.ones_like(small.brain.data))
    if not backward and (b0s := acquisition.reversed_b0) is not None:
        b0s = without_padding(b0s)
        backward = {0: _shell_of_b0s(b0s, brain, small)}
        seen = seen.with_data(b0s.grid.contains(seen.grid.centres()).reshape(seen.grid.shape))
    if shared := sorted(forward.keys() & backward.keys())[:_CONTRASTS_FOR_FIELD]:
        pairs = [(forward[each].mean(), backward[each].mean()) for each in shared]
        fit = fit_field(pairs, found.phase_axis, ratio or -1.0, small.brain, seen)
        found.mismatch = _mismatch(fit)
        found.field_mm = None if found.mismatch else fit.field_mm
        for shell in backward.values():
            shell.move(fit.moved)
    return found


def _mismatch(fit: FieldFit) -> str | None:
    """Any two heads give some field, which would only add to the distortion."""
    if fit.covered < _LEAST_COVERED:
        return f"have only {fit.covered:.0%} of the brain in common"
    return "do not show the same brain" if fit.likeness < _LEAST_LIKENESS else None


class _Shrinker:
    """Crops a volume to the brain and thins out the voxels within each slice."""

    def __init__(self, brain: Volume, slice_axis: int) -> None:
        (box,) = ndimage.find_objects(grown(brain, _MARGIN_MM).data.astype(np.uint8))
        self.box = tuple(slice(0, None) if at == slice_axis else box[at] for at in range(3))
        self.every = np.maximum(_LARGEST_VOXEL_MM // brain.grid.voxel_mm, 1).astype(int)
        self.every[slice_axis] = 1
        to_voxels = np.diag([*self.every, 1])
        to_voxels[:3, 3] = [side.start for side in self.box]
        self.affine = brain.affine @ to_voxels
        self.brain = Volume(self(brain.data).data > 0.5, self.affine)

    def __call__(self, values: np.ndarray) -> Volume:
        smooth = gaussian_blur(values[self.box], 0.4 * np.sqrt(self.every**2 - 1))
        thinned = smooth[tuple(slice(None, None, each) for each in self.every)]
        return Volume(np.ascontiguousarray(thinned), self.affine)


def _shell(volumes: np.ndarray, images: list[Volume], gradients: np.ndarray) -> Shell:
    return Shell(volumes, images, gradients, np.zeros((len(images), 6)), np.zeros((len(images), 4)))


def _level(
    images: list[Volume], b_values: np.ndarray, parts: np.ndarray, brain: Volume
) -> np.ndarray:
    """Divides one shell's images by the brightness of their part and b-value, and gives that."""
    expected = np.exp(-typical_fall(b_values))
    own = np.array([image.data[brain.data].mean() for image in images]) / expected
    levels = expected * np.array([np.median(own[parts == part]) or 1 for part in parts])
    for image, level in zip(images, levels, strict=True):
        image.data[...] /= level
    return levels


def _find_dark(
    shell: Shell, brain: Volume, groups: np.ndarray, found: Estimate, *, leaves_out: bool
) -> None:
    """Dark slices and wrong poses each spoil the search for the other, so they take turns."""
    axis = found.slice_axis
    shares = brain.data.sum(axis=tuple(np.delete(range(3), axis))) / brain.data.sum()
    for blurs_mm in ((_ROUGH_MM[-1], _FINE_MM[0]), ()):
        dark = found.dark[shell.volumes] = find_dark_slices(shell, brain, axis, groups)
        if not dark.any():
            return
        if leaves_out:
            found.leave_out(shell, dark @ shares > _MOST_DARK, "dark in most of its slices")
        raw, shell.images = (
            shell.images,
            [each.with_data(each.data.copy()) for each in shell.images],
        )
        replace_dark_slices(shell, shell.images, np.ones(len(raw)), found.dark[shell.volumes], axis)
        if blurs_mm:
            align(shell, brain, blurs_mm)
            shell.images = raw


def _on_each_other(shells: list[Shell], brain: Volume) -> None:
    """Moves the shells, which are in the order of b, into the frame of their median pose."""
    means, to_shell = [shell.mean() for shell in shells], [np.eye(4)]
    for lower, higher in pairwise(means):
        to_shell.append(pose_between(lower, higher, brain) @ to_shell[-1])
    own = [poses.pose_matrices(shell.poses) for shell in shells]
    every = np.concatenate([a @ b for a, b in zip(own, to_shell, strict=True)])
    from_median = np.linalg.inv(poses.pose_matrices(np.median(poses.poses_of(every), axis=0)))
    for shell, matrix in zip(shells, to_shell, strict=True):
        shell.move(matrix @ from_median)


def _shell_of_b0s(b0s: Volume, brain: Volume, small: _Shrinker) -> Shell:
    centres, shape = brain.grid.centres(), brain.grid.shape
    images = [
        small(b0s.with_data(each).sample(centres, None).reshape(shape))
        for each in np.moveaxis(b0s.data.reshape(*b0s.grid.shape, -1), 3, 0)
    ]
    shell = _shell(np.arange(len(images)), images, np.zeros((len(images), 3)))
    align(shell, small.brain, _ROUGH_MM + _FINE_MM)
    return shell
