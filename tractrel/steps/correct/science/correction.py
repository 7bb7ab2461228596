"""Correcting a raw series for motion, eddy currents, dark slices, gain and susceptibility."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.transform import Rotation

from tractrel.geometry.diffusion_series import DiffusionSeries, fixes_a_tensor
from tractrel.geometry.volume import Volume, apply_affine
from tractrel.runtime.threads import thread_map
from tractrel.steps.correct.science import levels, poses
from tractrel.steps.correct.science.acquisition import Acquisition
from tractrel.steps.correct.science.dark_slices import fill_slab_ends, replace_dark_slices
from tractrel.steps.correct.science.estimation import Estimate, estimate
from tractrel.steps.correct.science.resampling import resampled

_LEAST_STRETCH = 0.1  # by the field; at 0, the image has folded over
_FARTHEST_MM = 40.0  # a head in a coil has less room, so the search has gone astray
_MOST_LOST = 0.2  # of the weighted slices; replacing 15% lowers FA by 0.003, and 25% by 0.012


@dataclass(frozen=True, eq=False)
class Correction:
    """Poses are the head's beside the corrected series, in world axes, about the brain's centre."""

    series: DiffusionSeries  # on the same grid, with the head in its median pose
    translations_mm: np.ndarray  # (volumes, 3)
    rotations_rad: np.ndarray  # (volumes, 3): rotation vectors
    framewise_mm: np.ndarray  # (volumes,): NaN for unused volumes, and for the first of a part
    motion_mm: float  # the brain's mean displacement between the two farthest volumes
    eddy_mm: np.ndarray  # (volumes,): the brain's RMS displacement by eddy currents
    to_raw: np.ndarray  # (volumes, 4, 4): by pose and eddy currents, in world mm
    dark: np.ndarray  # (volumes, slices)
    slice_axis: int
    phase_axis: int
    gains: np.ndarray  # (volumes,): by which each was divided
    left_out: dict[int, str]  # with the reason
    field_mm: Volume | None  # the first volume's displacement along `phase_axis`
    mismatch: str | None  # why there is none, despite a reversed image
    snr: float
    beyond_repair: str | None  # why, if it is

    def move_mask(self, mask: Volume) -> Volume:
        """From the raw series' first b = 0 volume onto the corrected series, on its own grid."""
        centres = mask.grid.centres()
        places = apply_affine(self.to_raw[self.series.is_b0.argmax()], centres)
        if self.field_mm is not None:
            along = self.field_mm.grid.axes[:, self.phase_axis]
            places = places + np.outer(self.field_mm.sample(centres, None), along)
        shares = mask.with_data(mask.data > 0).sample(places, 0)
        return mask.with_data(shares.reshape(mask.grid.shape) >= 0.5)


def correct_series(
    series: DiffusionSeries,
    brain: Volume,
    acquisition: Acquisition | None = None,
    *,
    mends: bool = True,
) -> Correction:
    """Overwrites the series' values, since a copy may not fit in memory.

    `brain` is a rough mask on its grid. The volumes are in the order of their acquisition.
    Unless it `mends`, dark slices, dead volumes and drift stay.
    """
    grid, size = series.image.grid, len(series.b_values)
    frame = np.diag([*grid.voxel_mm, 1.0])
    frame[:3, 3] = -grid.voxel_mm * np.argwhere(brain.data).mean(axis=0)
    to_world = grid.affine @ np.linalg.inv(frame)
    known = _completed(acquisition or Acquisition(), size, np.linalg.inv(to_world))
    readouts, parts = np.asarray(known.readouts), np.asarray(known.parts)
    image, inside = Volume(series.image.data, frame), Volume(brain.data.astype(bool), frame)
    found = estimate(replace(series.rotated(grid.axes.T), image=image), inside, known, mends)

    volumes = [image.with_data(each) for each in np.moveaxis(image.data, 3, 0)]
    pose, to_raw = np.zeros((size, 6)), np.tile(np.eye(4), (size, 1, 1))
    for shell in found.shells:
        own = shell.volumes
        pose[own], to_raw[own] = shell.poses, shell.to_raw
        if found.dark[own].any():
            images = [volumes[at] for at in own]
            replace_dark_slices(shell, images, found.levels[own], found.dark[own], found.slice_axis)
    field_mm = None
    if found.field_mm is not None:
        field_mm = found.field_mm.sample(image.grid.centres(), None).reshape(grid.shape)
    _resample(volumes, to_raw, found.phase_axis, field_mm, readouts)

    rigid = poses.pose_matrices(pose)
    turns = Rotation.from_matrix(grid.axes @ rigid[:, :3, :3] @ grid.axes.T)
    series = replace(series, directions=turns.apply(series.directions, inverse=True))
    corrected = series.without(found.left_out)
    gains = levels.gains(corrected, brain, parts, drifts=mends)
    if (gains != 1).any():
        image.data[...] /= gains.astype(np.float32)
    for shell in found.shells:
        fill_slab_ends(shell, [volumes[at] for at in shell.volumes], inside, found.slice_axis)

    used = corrected.is_b0 | corrected.is_weighted
    probes = inside.points_where(inside.data)
    probes = np.insert(probes[:: 1 + len(probes) // 200], 3, 1, axis=1).T
    places = (rigid @ probes)[used]
    motion_mm = float(max(np.linalg.norm(places - at, axis=1).mean(axis=1).max() for at in places))
    in_world = np.column_stack([poses.LEVER_MM * turns.as_rotvec(), pose[:, 3:] @ grid.axes.T])
    return Correction(
        series=corrected,
        translations_mm=in_world[:, 3:],
        rotations_rad=turns.as_rotvec(),
        framewise_mm=_framewise_mm(in_world, used, parts),
        motion_mm=motion_mm,
        eddy_mm=np.sqrt(np.square((to_raw - rigid) @ probes).sum(axis=1).mean(axis=1)),
        to_raw=to_world @ to_raw @ np.linalg.inv(to_world),
        dark=found.dark,
        slice_axis=found.slice_axis,
        phase_axis=found.phase_axis,
        gains=gains,
        left_out=dict(sorted(found.left_out.items())),
        field_mm=None if field_mm is None else Volume(field_mm, grid.affine),
        mismatch=found.mismatch,
        snr=levels.signal_to_noise(corrected, brain),
        beyond_repair=_beyond_repair(series, inside, found, motion_mm, readouts),
    )


def _completed(acquisition: Acquisition, size: int, from_world: np.ndarray) -> Acquisition:
    """With its defaults, readouts beside the first volume's, and images in the scanner's frame."""
    readouts = np.ones(size) if acquisition.readouts is None else acquisition.readouts
    b0s, own = acquisition.reversed_b0, acquisition.reversed_readout
    return replace(
        acquisition,
        readouts=readouts / readouts[0],
        parts=np.zeros(size, int) if acquisition.parts is None else acquisition.parts,
        reversed_b0=b0s and Volume(b0s.data, from_world @ b0s.affine),
        reversed_readout=own and own / readouts[0],
    )


def _resample(
    volumes: list[Volume],
    to_raw: np.ndarray,
    axis: int,
    field_mm: np.ndarray | None,
    readouts: np.ndarray,
) -> None:
    """In place. Signal that a distortion had spread out is gathered again."""
    if field_mm is not None:
        slope = np.gradient(field_mm, np.float32(volumes[0].grid.voxel_mm[axis]), axis=axis)

    def resample(at: int) -> None:
        stretch, shifts_mm = np.float32(np.linalg.det(to_raw[at])), None
        if field_mm is not None:
            shifts_mm = np.float32(readouts[at]) * field_mm
            stretch = np.maximum(stretch + np.float32(readouts[at]) * slope, _LEAST_STRETCH)
        volumes[at].data[...] = resampled(volumes[at], to_raw[at], axis, shifts_mm) * stretch

    list(thread_map(resample, range(len(volumes))))


def _framewise_mm(pose: np.ndarray, used: np.ndarray, parts: np.ndarray) -> np.ndarray:
    """The sum of the changes in the six numbers since the volume before (Power et al. 2012)."""
    framewise = np.full(len(pose), np.nan)
    for part in np.unique(parts):
        own = np.flatnonzero(used & (parts == part))
        framewise[own[1:]] = np.abs(np.diff(pose[own], axis=0)).sum(axis=1)
    return framewise


def _beyond_repair(
    series: DiffusionSeries, brain: Volume, found: Estimate, motion_mm: float, readouts: np.ndarray
) -> str | None:
    if found.mismatch and (readouts < 0).any():
        return f"its parts of opposite phase encoding {found.mismatch}"
    if motion_mm > _FARTHEST_MM:
        return f"its volumes seem to lie {motion_mm:.0f} mm apart, which is too far to align them"
    sizes = brain.data.sum(axis=tuple(np.delete(range(3), found.slice_axis)))
    lost = found.dark.copy()
    lost[list(found.left_out)] = True
    if (share := (lost[series.is_weighted] @ sizes).mean() / sizes.sum()) > _MOST_LOST:
        return f"the signal is lost in {share:.0%} of the weighted slices"
    for position in np.flatnonzero(lost.any(axis=0) & (sizes > sizes.max() / 4)):
        directions = series.directions[series.is_weighted]
        kept = directions[~lost[series.is_weighted, position]]
        if fixes_a_tensor(directions) and not fixes_a_tensor(kept):
            return "in some slices, too few directions have kept their signal to fit a tensor"
    return None
