"""Linear mixed models by REML, from each scan's count, mean and variance at a node.

A point's value is fixed effects + person + scan + noise. Every point of a scan shares the
fixed effects, so those three numbers per scan give the same fit as the points themselves.
The fit says how to weigh the scans. `sandwich` then gives the estimates and their errors.
"""

from typing import NamedTuple

import numpy as np

from tractrel.kernels.compiling import kernel
from tractrel.runtime.threads import for_each_block

REASONS = (
    None,
    "too few people have data here",
    "the tested column cannot be told from the covariates or the intercept here",
    "the values are constant",
    "the fit did not converge",
    "the effect rests on one person or family, whose spread cannot be known",
)
_FITTED, _TOO_FEW, _ALIASED, _CONSTANT, _DIVERGED, RESTS_ON_ONE = range(6)
_MAX_STEPS = 500


class MixedFit(NamedTuple):
    """A scan's mean has a variance of 1 / its weight, plus its person's, in some common unit."""

    weights: np.ndarray  # (scans, nodes); 0 where a scan has no value
    person_variance: np.ndarray
    n_people: np.ndarray
    reason: np.ndarray  # an index into REASONS


def fit_mixed_models(
    design: np.ndarray,
    n_terms: int,
    person: np.ndarray,
    n_points: np.ndarray,
    mean: np.ndarray,
    sd: np.ndarray,
) -> MixedFit:
    """Fit every column of the `(scans, nodes)` arrays. The design's last `n_terms` are tested.

    A person's scans must lie together. With one point per scan, the scan is the noise.
    """
    scale = np.sqrt((design**2).mean(axis=0))
    scale[scale == 0] = 1
    scaled, people = np.ascontiguousarray(design / scale), np.array(person, np.int64)
    data = np.ascontiguousarray(np.stack([n_points, mean, sd], axis=-1).swapaxes(0, 1), float)
    spreads, status = np.zeros((len(data), 2)), np.zeros((len(data), 3), np.int64)
    for_each_block(
        lambda nodes: _fit_all(scaled, n_terms, people, data[nodes], spreads[nodes], status[nodes]),
        len(data),
        64,
    )
    n_people, reason, has_points = status.T
    counts = np.where(has_points, n_points, 1.0) * ((n_points > 0) & np.isfinite(mean))
    weights = np.nan_to_num(counts / (1 + spreads[:, 1] ** 2 * counts))
    return MixedFit(weights, spreads[:, 0] ** 2, n_people, reason)


@kernel
def _fit_all(
    design: np.ndarray,
    n_terms: int,
    person: np.ndarray,
    data: np.ndarray,
    spreads: np.ndarray,
    status: np.ndarray,
) -> None:
    n_fixed = design.shape[1]
    rows, counts = np.empty((len(design), n_fixed + 1)), np.empty(len(design))
    starts = np.empty(len(design) + 1, np.int64)
    for node in range(len(data)):
        n_scans = n_people = 0
        within, last_person, origin = 0.0, -1, 0.0
        for scan in range(len(design)):
            count, mean, sd = data[node, scan, 0], data[node, scan, 1], data[node, scan, 2]
            if not (count > 0 and np.isfinite(mean)):
                continue
            if person[scan] != last_person:
                starts[n_people], last_person = n_scans, person[scan]
                n_people += 1
            origin = origin if n_scans else mean  # the intercept absorbs it, and precision gains
            for column in range(n_fixed):
                rows[n_scans, column] = design[scan, column]
            rows[n_scans, n_fixed], counts[n_scans] = mean - origin, count
            within += (count - 1) * sd * sd if count > 1 and np.isfinite(sd) else 0.0
            n_scans += 1
        starts[n_people] = n_scans
        if within == 0:
            counts[:] = 1
        status[node, 0], status[node, 2] = n_people, within > 0
        status[node, 1] = _fit(
            rows[:n_scans], counts[:n_scans], starts[: n_people + 1], within, n_terms, spreads[node]
        )


@kernel
def _factor(
    rows: np.ndarray,
    counts: np.ndarray,
    starts: np.ndarray,
    person_sd: float,
    scan_sd: float,
    lower: np.ndarray,
) -> tuple[float, int]:
    """Cholesky's factor of [X y]' V⁻¹ [X y] in `lower`; log|V| + log|X' V⁻¹ X|; the rank of X.

    The standard deviations are relative to the noise's. Columns that add nothing become zero.
    """
    size = rows.shape[1]
    lower[:] = 0
    centre, log_determinant = np.empty(size), 0.0
    for who in range(len(starts) - 1):
        centre[:] = 0
        total, growth = 0.0, 1.0
        for scan in range(starts[who], starts[who + 1]):
            inflation = 1 + scan_sd**2 * counts[scan]
            growth *= inflation
            if growth > 1e100:
                log_determinant, growth = log_determinant + np.log(growth), 1.0
            weight = counts[scan] / inflation
            total += weight
            for i in range(size):  # Welford's update, which does not cancel
                step = rows[scan, i] - centre[i]
                centre[i] += step * weight / total
                for j in range(i + 1):
                    lower[i, j] += weight * step * (rows[scan, j] - centre[j])
        inflation = 1 + person_sd**2 * total
        log_determinant += np.log(growth * inflation)
        for i in range(size):
            for j in range(i + 1):
                lower[i, j] += total / inflation * centre[i] * centre[j]
    rank = 0
    for j in range(size):
        whole = lower[j, j]
        for i in range(j, size):
            for k in range(j):
                lower[i, j] -= lower[i, k] * lower[j, k]
        pivot = np.sqrt(lower[j, j]) if lower[j, j] > 1e-11 * whole else 0.0
        for i in range(j, size):
            lower[i, j] = lower[i, j] / pivot if pivot else 0.0
        if pivot and j < size - 1:
            log_determinant, rank = log_determinant + 2 * np.log(pivot), rank + 1
    return log_determinant, rank


@kernel
def _deviance(
    point: np.ndarray,
    units: np.ndarray,
    rows: np.ndarray,
    counts: np.ndarray,
    starts: np.ndarray,
    within: float,
    lower: np.ndarray,
) -> float:
    """-2 log restricted likelihood, less a constant, with the noise's variance profiled out."""
    log_determinant, rank = _factor(
        rows, counts, starts, point[0] * units[0], point[1] * units[1], lower
    )
    residual = lower[-1, -1] ** 2
    misfit = np.log1p(residual / within) if within else np.log(residual)
    return log_determinant + (counts.sum() - rank) * misfit


@kernel
def _minimise(
    units: np.ndarray,
    rows: np.ndarray,
    counts: np.ndarray,
    starts: np.ndarray,
    within: float,
    lower: np.ndarray,
) -> np.ndarray:
    """Nelder and Mead's simplex over the person's and the scan's SD; NaN if it never settles."""
    corners = np.array([[0.9, 0.45], [0.55, 0.35], [0.65, 0.8]])
    values = np.empty(3)
    for corner in range(3):
        values[corner] = _deviance(corners[corner], units, rows, counts, starts, within, lower)
    trial, second = np.empty(2), np.empty(2)
    for _ in range(_MAX_STEPS):
        best = worst = 0
        for corner in range(3):
            best = corner if values[corner] < values[best] else best
            worst = corner if values[corner] >= values[worst] else worst
        middle = 3 - best - worst
        width = 0.0
        for axis in range(2):
            for corner in (middle, worst):
                width += abs(corners[corner, axis] - corners[best, axis]) * (units[axis] > 0)
        if width < 1e-4:
            return corners[best].copy()
        for axis in range(2):
            trial[axis] = corners[best, axis] + corners[middle, axis] - corners[worst, axis]
        value = _deviance(trial, units, rows, counts, starts, within, lower)
        if not values[best] <= value < values[middle]:
            stride = 1.5 if value < values[best] else 0.75 if value < values[worst] else 0.25
            for axis in range(2):
                second[axis] = corners[worst, axis] + stride * (trial[axis] - corners[worst, axis])
            other = _deviance(second, units, rows, counts, starts, within, lower)
            if other < min(value, values[worst]):
                trial[0], trial[1], value = second[0], second[1], other
            elif stride < 1:
                for corner in (middle, worst):
                    for axis in range(2):
                        corners[corner, axis] = (corners[corner, axis] + corners[best, axis]) / 2
                    values[corner] = _deviance(
                        corners[corner], units, rows, counts, starts, within, lower
                    )
                continue
        corners[worst, 0], corners[worst, 1], values[worst] = trial[0], trial[1], value
    return np.full(2, np.nan)


@kernel
def _fit(
    rows: np.ndarray,
    counts: np.ndarray,
    starts: np.ndarray,
    within: float,
    n_terms: int,
    out: np.ndarray,
) -> int:
    """`out` gets the person's and the scan's SD, relative to the noise's."""
    n_scans, n_people, n_fixed = len(rows), len(starts) - 1, rows.shape[1] - 1
    if n_people < 2:
        return _TOO_FEW
    lower = np.empty((n_fixed + 1, n_fixed + 1))
    _, rank = _factor(rows, np.ones(n_scans), starts, 0.0, 0.0, lower)
    person_level = np.zeros(n_fixed, np.bool_)
    for column in range(n_fixed):
        person_level[column] = lower[column, column] > 0
        for who in range(n_people):
            for scan in range(starts[who] + 1, starts[who + 1]):
                person_level[column] &= rows[scan, column] == rows[scan - 1, column]
    between_df = n_people - person_level.sum()
    if between_df < 1 or n_scans <= rank:
        return _TOO_FEW
    for column in range(n_fixed - n_terms, n_fixed):
        if lower[column, column] == 0:
            return _ALIASED
    if lower[-1, -1] == 0:
        return _CONSTANT

    # Without repeats the scan cannot be told from the person, nor with single points from noise.
    has_repeats = n_scans > n_people
    unit = (
        lower[-1, -1] * np.sqrt((counts.sum() - n_scans) / (n_scans - rank) / within)
        if within
        else 1.0
    )
    units = np.array(
        [unit if has_repeats or within else 0.0, unit if has_repeats and within else 0.0]
    )
    best = _minimise(units, rows, counts, starts, within, lower) if units[0] else np.zeros(2)
    if not np.isfinite(best[0]):
        return _DIVERGED

    out[0], out[1] = best[0] * units[0], best[1] * units[1]
    return _FITTED
