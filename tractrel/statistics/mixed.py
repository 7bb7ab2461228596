"""Linear mixed models by REML, from each scan's count, mean and variance at a node.

A point's value is fixed effects + person + scan + noise. Every point of a scan shares the
fixed effects, so those three numbers per scan give the same fit as the points themselves.
Standard errors come from the observed information, as statsmodels' do, and so allow for the
uncertainty of the variances. Degrees of freedom are Satterthwaite's.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from tractrel.geometry.kernel import kernel
from tractrel.runtime.threads import for_each_block

REASONS = (
    None,
    "too few people have data here",
    "the tested column cannot be told from the covariates or the intercept here",
    "the values are constant",
    "the fit did not converge",
)
_FITTED, _TOO_FEW, _ALIASED, _CONSTANT, _DIVERGED = range(5)
_MAX_STEPS = 500


class MixedFit(NamedTuple):
    """Arrays of `(nodes, terms)`, but for the last two."""

    estimate: np.ndarray
    se: np.ndarray
    df: np.ndarray
    n_people: np.ndarray
    reason: np.ndarray  # an index into REASONS

    @property
    def p(self) -> np.ndarray:
        return 2 * special.stdtr(self.df, -np.abs(self.estimate / self.se))


def fit_mixed_models(
    design: np.ndarray,
    n_terms: int,
    person: np.ndarray,
    n_points: np.ndarray,
    mean: np.ndarray,
    sd: np.ndarray,
) -> MixedFit:
    """Fit every column of the `(scans, nodes)` arrays, and report the design's last `n_terms`.

    A person's scans must lie together. With one point per scan, the scan is the noise.
    """
    scale = np.sqrt((design**2).mean(axis=0))
    scale[scale == 0] = 1
    scaled, people = np.ascontiguousarray(design / scale), np.array(person, np.int64)
    data = np.ascontiguousarray(np.stack([n_points, mean, sd], axis=-1).swapaxes(0, 1), float)
    results = np.full((len(data), 3, n_terms), np.nan)
    status = np.zeros((len(data), 2), np.int64)
    for_each_block(
        lambda nodes: _fit_all(scaled, people, data[nodes], results[nodes], status[nodes]),
        len(data),
        64,
    )
    units = scale[-n_terms:]
    return MixedFit(
        results[:, 0] / units, results[:, 1] / units, results[:, 2], status[:, 0], status[:, 1]
    )


@kernel
def _fit_all(
    design: np.ndarray,
    person: np.ndarray,
    data: np.ndarray,
    results: np.ndarray,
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
        status[node, 0] = n_people
        status[node, 1] = _fit(
            rows[:n_scans], counts[:n_scans], starts[: n_people + 1], within, results[node]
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
        if width < 1e-6:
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
def _term(lower: np.ndarray, column: int, within: float, residual_df: float) -> tuple[float, float]:
    """One of the last columns' coefficient, and its variance."""
    n_fixed = len(lower) - 1
    inverse = np.zeros(n_fixed)  # that column of the factor's inverse
    estimate = spread = 0.0
    for i in range(column, n_fixed):
        value = 1.0 if i == column else 0.0
        for k in range(column, i):
            value -= lower[i, k] * inverse[k]
        inverse[i] = value / lower[i, i]
        estimate += inverse[i] * lower[n_fixed, i]
        spread += inverse[i] ** 2
    return estimate, spread * (lower[n_fixed, n_fixed] ** 2 + within) / residual_df


@kernel
def _variance_through(stencil: np.ndarray, term: int, uu: float, uv: float, vv: float) -> float:
    """What a quantity inherits from the two SDs, by the delta method and the Hessian."""
    du = (stencil[2, 1, term] - stencil[0, 1, term]) / 2
    dv = (stencil[1, 2, term] - stencil[1, 0, term]) / 2
    return 2 * (vv * du * du - 2 * uv * du * dv + uu * dv * dv) / (uu * vv - uv * uv)


@kernel
def _fit(
    rows: np.ndarray, counts: np.ndarray, starts: np.ndarray, within: float, out: np.ndarray
) -> int:
    n_scans, n_people, n_fixed, n_terms = (
        len(rows),
        len(starts) - 1,
        rows.shape[1] - 1,
        out.shape[1],
    )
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
    has_repeats, residual_df = n_scans > n_people, counts.sum() - rank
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

    # The deviance and each term's log variance on a small stencil, for their derivatives.
    steps = 1e-2 * np.maximum(np.abs(best), 0.05)
    deviance, log_variance, point = np.empty((3, 3)), np.empty((3, 3, n_terms)), np.empty(2)
    estimates = np.empty((3, 3, n_terms))
    for i in range(3):
        for j in range(3):
            point[0], point[1] = best[0] + (i - 1) * steps[0], best[1] + (j - 1) * steps[1]
            deviance[i, j] = _deviance(point, units, rows, counts, starts, within, lower)
            for term in range(n_terms):
                estimate, spread = _term(lower, n_fixed - n_terms + term, within, residual_df)
                log_variance[i, j, term] = np.log(spread)
                estimates[i, j, term] = estimate
    uu = max(deviance[2, 1] - 2 * deviance[1, 1] + deviance[0, 1], 1e-12)
    vv = max(deviance[1, 2] - 2 * deviance[1, 1] + deviance[1, 0], 1e-12)
    uv = (deviance[2, 2] - deviance[2, 0] - deviance[0, 2] + deviance[0, 0]) / 4
    uv = uv if uv * uv < 0.999 * uu * vv else 0.0
    for term in range(n_terms):
        out[0, term] = estimates[1, 1, term]
        inherited = _variance_through(estimates, term, uu, uv, vv)
        out[1, term] = np.sqrt(np.exp(log_variance[1, 1, term]) + inherited)
        df = 2 / (_variance_through(log_variance, term, uu, uv, vv) + 2 / residual_df)
        # Where a variance is estimated as zero, Satterthwaite would count points as people.
        most = between_df if person_level[n_fixed - n_terms + term] else n_scans - rank
        out[2, term] = min(max(df, 1.0), most)
    return _FITTED
