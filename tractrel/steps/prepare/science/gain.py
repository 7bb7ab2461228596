"""Changes of gain within a series, as between runs that were joined."""

from dataclasses import dataclass

import numpy as np

from tractrel.geometry.diffusion_series import DiffusionSeries
from tractrel.steps.prepare.science.brightness import tissue_signal, typical_fall

# These are differences in the log of the signal. Good scans show half as much at most.
_LEAST_STEP = 0.06
_LEAST_ALONE = 0.1  # for a step that rests on one weighted volume
_MOST_SCATTER = 0.055  # of what no step explains
_LEAST_TREND = 0.02
_LEAST_SPREAD = 0.2  # of diffusivity, as a share; with less, anisotropy makes the trend
_B0_WEIGHT = 3.0  # no direction adds to their scatter
_RIDGE = 0.3  # a whole brain is nearly isotropic
_SHORTEST_RUN = 3
_MOST_STEPS = 12


@dataclass(frozen=True, eq=False)
class Step:
    volumes: np.ndarray  # consecutive
    factor: float  # by which they are brighter than the rest
    is_gain: bool  # the same in all tissue, and in a whole run or at b = 0

    def __str__(self) -> str:
        first, last = self.volumes[[0, -1]] + 1
        which = f"volume {first} is" if first == last else f"volumes {first} to {last} are"
        return f"{which} {abs(self.factor - 1):.0%} {'brighter' if self.factor > 1 else 'darker'}"


def brightness_steps(series: DiffusionSeries) -> list[Step] | None:
    """Stretches that are brighter or darker than their b-values and directions explain.

    None if the volumes scatter too much to tell which are right.
    """
    used = np.flatnonzero(series.is_b0 | series.is_weighted)
    is_b0, falls = series.is_b0[used], typical_fall(series.b_values[used])
    logs = np.log(tissue_signal(series.image, series.typical_volumes()))[:, used]
    logs -= logs[:, series.typical_volumes()[used]].mean(axis=1, keepdims=True)
    levels = np.median(logs, axis=0) + falls
    weights = np.where(is_b0, _B0_WEIGHT, 1 / np.maximum(falls, 1))
    shells = np.transpose([series.is_b0, *series.shells()])[used]
    design = np.column_stack([anisotropy_terms(series.directions[used]) * falls[:, None], shells])

    stretches: list[slice] = []
    while True:
        penalty = np.diag(_RIDGE * (np.arange(design.shape[1]) < 9))
        weighted = design.T * weights**2
        solver = np.linalg.solve(weighted @ design + penalty, weighted)
        unexplained = weights[:, None] ** 2 * (np.eye(len(used)) - design @ solver)
        if not (stretch := _clearest_stretch(unexplained, levels, is_b0)):
            break
        if len(stretches) == _MOST_STEPS:
            return None
        stretches.append(stretch)
        design = np.column_stack([design, np.isin(used, used[stretch])])

    rest = (weights * (levels - design @ solver @ levels))[~is_b0]
    most = _MOST_SCATTER / (2 if len(stretches) > 1 else 1)  # several steps can mimic any pattern
    if rest @ rest > most**2 * max(len(used) - np.trace(design @ solver), 1):
        return None
    steps, attenuation = [], logs[:, is_b0].mean(axis=1) - logs[:, ~is_b0].mean(axis=1)
    for stretch, contrast in zip(stretches, solver[len(solver) - len(stretches) :], strict=True):
        size = float(contrast @ levels)
        is_gain = _may_be_a_run(is_b0[stretch])
        if is_b0[stretch].sum() in (0, is_b0.sum()):
            is_gain &= not _follows_diffusion(logs @ contrast, size, attenuation)
        steps.append(Step(used[stretch], float(np.exp(size)), bool(is_gain)))
    return steps


def anisotropy_terms(directions: np.ndarray) -> np.ndarray:
    """`(volumes, 9)`: a tensor's anisotropy changes the log of the signal by a sum of these."""
    return (directions[:, :, None] * directions[:, None] - np.eye(3) / 3).reshape(-1, 9)


def _clearest_stretch(
    unexplained: np.ndarray, levels: np.ndarray, is_b0: np.ndarray
) -> slice | None:
    """The one whose own level would improve the fit most. `unexplained` is the fit's metric."""
    sums = np.pad(unexplained.cumsum(axis=0).cumsum(axis=1), (1, 0))
    residuals = np.pad((unexplained @ levels).cumsum(), (1, 0))
    starts, stops = np.triu_indices(len(sums), 1)
    evidence = sums[starts, starts] + sums[stops, stops] - 2 * sums[starts, stops]
    evidence = np.maximum(evidence, 1e-6)
    sizes = np.abs(residuals[stops] - residuals[starts]) / evidence
    is_clear = sizes > np.maximum(_LEAST_STEP, _LEAST_ALONE / np.sqrt(evidence))
    if not is_clear.any():
        return None
    gains = is_clear * sizes**2 * evidence
    best = np.flatnonzero(gains > (1 - 1e-6) * gains.max())
    return min((slice(starts[at], stops[at]) for at in best), key=lambda each: _rank(each, is_b0))


def _rank(stretch: slice, is_b0: np.ndarray) -> tuple[bool, int, bool, int]:
    """Of stretches that fit alike, a stray volume or two comes first, and then a whole run.

    Runs start with b = 0, or end with it if the series does not start so.
    """
    is_joint = np.r_[True, is_b0[1:] if is_b0[0] else is_b0[:-1], True]
    n_joints = int(is_joint[[stretch.start, stretch.stop]].sum())
    return _may_be_a_run(is_b0[stretch]), -n_joints, not stretch.start, stretch.stop - stretch.start


def _may_be_a_run(is_b0: np.ndarray) -> bool:
    return bool(is_b0.any()) or len(is_b0) >= _SHORTEST_RUN


def _follows_diffusion(steps: np.ndarray, size: float, attenuation: np.ndarray) -> bool:
    """A wrong b-value makes a larger step in the voxels where water diffuses faster."""
    slow, middle, fast = np.array_split(np.argsort(attenuation), 3)
    trend, spread = (np.median(each[fast]) - np.median(each[slow]) for each in (steps, attenuation))
    spread /= max(np.median(attenuation[middle]), 1e-3)
    least = max(_LEAST_TREND, abs(size) * spread / 3)
    return bool(spread > _LEAST_SPREAD and np.sign(size) * trend > least)
