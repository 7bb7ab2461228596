"""Values that a series has lost: to the range of its number type, or in dark slices."""

from typing import NamedTuple

import numpy as np

from tractrel.errors import BadDataError
from tractrel.geometry.diffusion_series import DiffusionSeries, fixes_a_tensor
from tractrel.geometry.morphology import deeper_than
from tractrel.geometry.volume import Volume
from tractrel.runtime.threads import thread_map
from tractrel.steps.prepare.science.gain import anisotropy_terms

MOST_LOST = 0.25  # of the volumes, for the others to stand in for them
_INT16_SPAN = 2**16
_FEWEST_WRAPPED = 10
_RIM_MM = 8.0  # eddy currents move the brain's edge in and out of a slice
_SAMPLED_VOXELS = 60_000
_FEWEST_IN_SLICE = 50
_SMALLEST_SLICE = 0.25  # of the largest; in less, one bundle may darken it all
_DARK = 0.75  # of a voxel's usual signal
_MOST_OF_SLICE = 0.75
_ABRUPT = 0.5  # a change in the share of dark voxels
_RIDGE = 0.01


def unwrap(data: np.ndarray) -> int:
    """Restores, in place, what overflowed 16 signed bits and came out negative. Gives how many."""
    low, high = float(data.min()), float(data.max())
    # Interpolation undershoots by far less, and an overflow reaches both ends of the range.
    if not 0.8 * high < -low < 1.25 * high or (data < low / 2).sum() < _FEWEST_WRAPPED:
        return 0
    negative = data < 0
    values = data[negative]
    # Values that come near the end of the unsigned range have gone round it too.
    is_once = (values > low / 4).mean() < 0.01 and negative.mean() < 0.1
    if not (is_once and 0.98 * _INT16_SPAN < high - low < _INT16_SPAN):
        raise BadDataError(
            f"{len(values):,} of its values are negative, down to {low:.0f}: the brightest have "
            "overflowed the file's integer type, and cannot be restored. Convert it again from "
            "DICOM, and save it as floating point. --trust volumes fits it as it is."
        )
    data[negative] += _INT16_SPAN
    return len(values)


class DarkSlice(NamedTuple):
    axis: int
    position: int
    dark: np.ndarray  # volumes
    others: np.ndarray  # of that shell


def dark_slices(series: DiffusionSeries, brain: Volume) -> list[DarkSlice]:
    """Where a movement of the head during a slice's weighting took its signal away."""
    voxels = np.argwhere(deeper_than(brain, _RIM_MM))
    voxels = voxels[:: 1 + len(voxels) // _SAMPLED_VOXELS]
    places = tuple(voxels.T)
    by_axis: list[list[DarkSlice]] = [[], [], []]
    shells = [np.flatnonzero(each) for each in (series.is_b0, *series.shells()) if each.sum() >= 3]

    def low_values(shell: np.ndarray) -> np.ndarray:
        signal = np.column_stack([series.image.data[..., each][places] for each in shell])
        return signal < _DARK * np.median(signal, axis=1, keepdims=True)

    for shell, is_low in zip(shells, thread_map(low_values, shells), strict=True):
        for axis, found in enumerate(by_axis):
            sizes = np.bincount(voxels[:, axis], minlength=1)
            judged = np.flatnonzero(sizes > max(_SMALLEST_SLICE * sizes.max(), _FEWEST_IN_SLICE))
            if len(judged) < 2:
                continue
            shares = np.array([is_low[voxels[:, axis] == index].mean(axis=0) for index in judged])
            # Fibres along the gradient darken a region too, but not from one slice to the next.
            is_abrupt = np.abs(np.diff(shares, axis=0)).max(axis=0) > _ABRUPT
            for index, is_dark in zip(judged, (shares > _MOST_OF_SLICE) & is_abrupt, strict=True):
                if is_dark.any():
                    found.append(DarkSlice(axis, int(index), shell[is_dark], shell[~is_dark]))
    return max(by_axis, key=len)  # headers seldom say along which axis the slices lie


def can_be_predicted(series: DiffusionSeries, lost: DarkSlice) -> bool:
    is_few = len(lost.dark) <= MOST_LOST * (len(lost.dark) + len(lost.others))
    return is_few and (series.is_b0[lost.dark[0]] or fixes_a_tensor(series.directions[lost.others]))


def predict_slice(series: DiffusionSeries, lost: DarkSlice) -> None:
    """In place, from a tensor that is fitted to the other volumes of its shell."""
    values = np.moveaxis(series.image.data, lost.axis, 0)[lost.position]
    terms = anisotropy_terms(series.directions * series.is_weighted[:, None])
    terms -= terms[lost.others].mean(axis=0)
    known = terms[lost.others]
    mixing = terms[lost.dark] @ np.linalg.solve(known.T @ known + _RIDGE * np.eye(9), known.T)
    seen = values[..., lost.others]
    logs = np.log(np.maximum(seen, 0.05 * np.abs(seen).mean(axis=-1, keepdims=True) + 1e-30))
    values[..., lost.dark] = np.exp(logs @ (mixing + 1 / len(known)).T)
