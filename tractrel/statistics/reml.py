"""Variances of people, of sites, of their interaction and of repeats, by REML.

statsmodels' `MixedLM`, the test oracle, needs a good part of a second for each measure, and a study
has tens of thousands. Here people who were seen at one site enter through a few sums, so that a
step of the search costs the same however many they are.
"""

from typing import NamedTuple

import numpy as np

from tractrel.kernels.compiling import kernel
from tractrel.runtime.threads import for_each_block

_MAX_STEPS = 2000


class Reml(NamedTuple):
    """A row for each measure; NaN where there is no fit."""

    variances: np.ndarray  # of the person, the person at a site, the site, and the repeat
    coefficients: np.ndarray  # of the design's columns
    explained: np.ndarray  # by each of those after the ones before it, over the repeat's variance


def fit_reml(
    values: np.ndarray, design: np.ndarray, person: np.ndarray, site: np.ndarray | None = None
) -> Reml:
    """For `(scans, measures)`. The design starts with an intercept."""
    sites = np.eye(site.max() + 1)[site] if site is not None else np.empty((len(person), 0))
    visit = person if site is None else person * (site.max() + 1) + site
    order, scale = np.argsort(visit, kind="stable"), np.sqrt(np.square(design).mean(axis=0))
    scale[scale == 0] = 1
    given = (
        np.ascontiguousarray(np.hstack([sites, design / scale])[order]),
        sites.shape[1],
        np.array(person[order], np.int64),
        np.array(visit[order], np.int64),
    )
    data = np.ascontiguousarray(values[order].T, float)
    found = np.full((len(data), 4 + 2 * design.shape[1]), np.nan)
    for_each_block(lambda rows: _fit_all(*given, data[rows], found[rows]), len(data), 64)
    variances, coefficients, explained = np.split(found, [4, 4 + design.shape[1]], axis=1)
    return Reml(variances, coefficients / scale, explained)


class _Sums(NamedTuple):
    """Of the rows [sites, design, value], where a cell is one person at one site."""

    within: np.ndarray  # products about each cell's mean
    stayers: np.ndarray  # products of the means of those with one cell, by its number of scans
    n_stayers: np.ndarray
    means: np.ndarray  # of the cells of everyone else
    counts: np.ndarray
    starts: np.ndarray  # of those people's cells
    n_scans: int
    n_sites: int


@kernel
def _fit_all(
    columns: np.ndarray,
    n_sites: int,
    person: np.ndarray,
    visit: np.ndarray,
    data: np.ndarray,
    found: np.ndarray,
) -> None:
    size = columns.shape[1] + 1
    lower, solved, n_fixed = np.empty((size, size)), np.empty(size), size - 1 - n_sites
    for measure in range(len(data)):
        sums, origin, n_cells = _sum_up(columns, n_sites, person, visit, data[measure])
        has_travellers, has_repeats = len(sums.starts) > 1, sums.n_scans > n_cells
        _deviance(np.zeros(3), sums, lower)
        if not (has_travellers or has_repeats) or lower[-1, -1] == 0:
            continue
        # Without repeats at one site, the interaction cannot be told from them.
        n_free = 1 if not n_sites else 3 if has_travellers and has_repeats else 2
        best = _minimise(n_free, sums, lower)
        if not np.isfinite(best[0]):
            continue
        error = _deviance(best, sums, lower)[1]
        for place, ratio in enumerate((best[0], best[2], best[1])):
            found[measure, place] = np.sinh(ratio) ** 2 * error
        found[measure, 3] = error
        for i in range(size - 2, n_sites - 1, -1):
            rest = lower[-1, i]
            for j in range(i + 1, size - 1):
                rest -= lower[j, i] * solved[j]
            solved[i] = rest / lower[i, i] if lower[i, i] else 0.0
            found[measure, 4 + i - n_sites] = solved[i] + origin * (i == n_sites)
            found[measure, 4 + n_fixed + i - n_sites] = lower[-1, i] ** 2 / error


@kernel
def _sum_up(
    columns: np.ndarray, n_sites: int, person: np.ndarray, visit: np.ndarray, values: np.ndarray
) -> tuple[_Sums, float, int]:
    """Also gives the value that was subtracted for precision's sake, and the number of cells."""
    size = columns.shape[1] + 1
    within, step = np.zeros((size, size)), np.empty(size)
    means, counts = np.zeros((len(values), size)), np.zeros(len(values), np.int64)
    owners = np.full(len(values) + 1, -1)
    cell, last_visit, origin, n_scans, most = -1, -1, 0.0, 0, 0
    for scan in range(len(values)):
        if not np.isfinite(values[scan]):
            continue
        origin = origin if n_scans else values[scan]
        if visit[scan] != last_visit:
            cell, last_visit = cell + 1, visit[scan]
        n_scans, owners[cell] = n_scans + 1, person[scan]
        counts[cell] += 1
        most = max(most, counts[cell])
        for i in range(size):  # Welford's update
            step[i] = (columns[scan, i] if i < size - 1 else values[scan] - origin) - means[cell, i]
            means[cell, i] += step[i] / counts[cell]
            for j in range(i + 1):
                within[i, j] += step[i] * step[j] * (1 - 1 / counts[cell])
    stayers, n_stayers = np.zeros((most + 1, size, size)), np.zeros(most + 1)
    starts, n_travellers, n_kept, last_owner = np.zeros(cell + 2, np.int64), 0, 0, -1
    for own in range(cell + 1):
        if last_owner != owners[own] and owners[own] != owners[own + 1]:
            n_stayers[counts[own]] += 1
            for i in range(size):
                for j in range(i + 1):
                    stayers[counts[own], i, j] += means[own, i] * means[own, j]
        else:
            n_travellers += last_owner != owners[own]
            for i in range(size):
                means[n_kept, i] = means[own, i]
            counts[n_kept], n_kept = counts[own], n_kept + 1
            starts[n_travellers] = n_kept
        last_owner = owners[own]
    kept = starts[: n_travellers + 1]
    return (
        _Sums(within, stayers, n_stayers, means, counts, kept, n_scans, n_sites),
        origin,
        cell + 1,
    )


@kernel
def _deviance(point: np.ndarray, sums: _Sums, lower: np.ndarray) -> tuple[float, float]:
    """-2 log restricted likelihood, and the repeat's variance. `lower` gets Cholesky's factor.

    `point` has the inverse sinh of three SDs over the repeat's: person's, site's, interaction's.
    """
    person, site, cell = np.sinh(point[0]) ** 2, np.sinh(point[1]), np.sinh(point[2]) ** 2
    size, log_determinant = len(lower), 0.0
    for i in range(size):
        for j in range(i + 1):
            lower[i, j] = sums.within[i, j]
    for count in range(len(sums.n_stayers)):
        if sums.n_stayers[count]:
            inflation = 1 + count * (person + cell)
            log_determinant += sums.n_stayers[count] * np.log(inflation)
            for i in range(size):
                for j in range(i + 1):
                    lower[i, j] += sums.stayers[count, i, j] * count / inflation
    summed = np.empty(size)
    for who in range(len(sums.starts) - 1):
        summed[:], total = 0, 0.0
        for own in range(sums.starts[who], sums.starts[who + 1]):
            weight = sums.counts[own] / (1 + sums.counts[own] * cell)
            total += weight
            log_determinant += np.log(sums.counts[own] / weight)
            for i in range(size):
                summed[i] += weight * sums.means[own, i]
                for j in range(i + 1 if sums.means[own, i] else 0):
                    lower[i, j] += weight * sums.means[own, i] * sums.means[own, j]
        log_determinant += np.log1p(person * total)
        for i in range(size):
            for j in range(i + 1):
                lower[i, j] -= summed[i] * summed[j] * person / (1 + person * total)
    # Random sites are columns with a penalty.
    for j in range(sums.n_sites):
        for i in range(j, size):
            lower[i, j] *= site * site if i < sums.n_sites else site
        lower[j, j] += 1
    df = sums.n_scans
    for j in range(size):
        whole = lower[j, j]
        for i in range(j, size):
            for k in range(j):
                lower[i, j] -= lower[i, k] * lower[j, k]
        pivot = np.sqrt(lower[j, j]) if lower[j, j] > 1e-11 * whole else 0.0
        for i in range(j, size):
            lower[i, j] = lower[i, j] / pivot if pivot else 0.0
        if pivot and j < size - 1:
            log_determinant, df = log_determinant + 2 * np.log(pivot), df - (j >= sums.n_sites)
    error = lower[-1, -1] ** 2 / df
    # Repeats that agree exactly would send the search off for ever.
    is_sound = error > 0 and max(person, cell, site * site) < 1e8
    return log_determinant + df * np.log(error) if is_sound else np.inf, error


@kernel
def _minimise(n_free: int, sums: _Sums, lower: np.ndarray) -> np.ndarray:
    """Nelder and Mead's simplex over the first `n_free` coordinates; NaN if it never settles."""
    corners, values = np.zeros((n_free + 1, 3)), np.empty(n_free + 1)
    for corner in range(n_free + 1):
        for axis in range(n_free):
            corners[corner, axis] = 0.5 + 0.61 * (corner == axis + 1)
        values[corner] = _deviance(corners[corner], sums, lower)[0]
    centre, trial, second = np.zeros(3), np.zeros(3), np.zeros(3)
    for _ in range(_MAX_STEPS):
        best = worst = 0
        for corner in range(n_free + 1):
            best = corner if values[corner] < values[best] else best
            worst = corner if values[corner] >= values[worst] else worst
        centre[:], next_worst, width = 0, -np.inf, 0.0
        for corner in range(n_free + 1):
            next_worst = next_worst if corner == worst else max(next_worst, values[corner])
            for axis in range(n_free):
                centre[axis] += (corner != worst) * corners[corner, axis] / n_free
                width = max(width, abs(corners[corner, axis] - corners[best, axis]))
        if width < 1e-5:
            return corners[best].copy()
        for axis in range(n_free):
            trial[axis] = 2 * centre[axis] - corners[worst, axis]
        value = _deviance(trial, sums, lower)[0]
        if not values[best] <= value < next_worst:
            stride = 1.5 if value < values[best] else 0.75 if value < values[worst] else 0.25
            for axis in range(n_free):
                second[axis] = corners[worst, axis] + stride * (trial[axis] - corners[worst, axis])
            other = _deviance(second, sums, lower)[0]
            if other < min(value, values[worst]):
                trial, second, value = second, trial, other
            elif stride < 1:
                for corner in range(n_free + 1):
                    for axis in range(n_free):
                        corners[corner, axis] = (corners[corner, axis] + corners[best, axis]) / 2
                    values[corner] = _deviance(corners[corner], sums, lower)[0]
                continue
        for axis in range(n_free):
            corners[worst, axis] = trial[axis]
        values[worst] = value
    return np.full(3, np.nan)
