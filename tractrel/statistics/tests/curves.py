"""The fitted course of each bundle's mean along a number, and where that course peaks."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special
from scipy.interpolate import CubicSpline

from tractrel.statistics.cohort import Cohort, Profiles, ratio
from tractrel.statistics.confounding import estimate_shares
from tractrel.statistics.design import BETWEEN, KNOT_PERCENTILES, WITHIN, Design
from tractrel.statistics.estimates import UPPER_TAIL
from tractrel.statistics.tests.along_tract import Model

_POINTS = 25
_FINE_POINTS = 241  # at which a peak is looked for
_EXTREMES = {"peak": 1, "trough": -1}
_LEAST_GAP = 0.05  # between knots, as a share of the range
_CLEAR_BENDS_P = 0.01


class Top(NamedTuple):
    """Of each key's curve."""

    place: np.ndarray
    height: np.ndarray
    is_possible: np.ndarray  # (fine points, keys): what tests at 5% cannot rule out as the place


@dataclass(frozen=True, eq=False)
class Curve:
    """One for each key, as the weights of a few shapes."""

    values: np.ndarray  # of the number, evenly spaced
    shapes: np.ndarray  # (values, shapes)
    weights: np.ndarray  # (shapes, keys)
    covariance: np.ndarray  # (keys, shapes, shapes), robust
    df: np.ndarray  # (values, keys)
    n_people: np.ndarray

    def _se(self, shapes: np.ndarray) -> np.ndarray:
        """`(points, keys)`, from `(points, shapes)` or `(points, keys, shapes)`."""
        own = shapes if shapes.ndim == 3 else shapes[:, None]
        variance = (own[..., None, :] @ self.covariance @ own[..., None])[..., 0, 0]
        return np.sqrt(variance.clip(min=0))

    def band(self) -> np.ndarray:
        """`(3, values, keys)`: the curve and its 95% limits."""
        margin = self._se(self.shapes) * special.stdtrit(self.df, UPPER_TAIL)
        return self.shapes @ self.weights + np.array([np.zeros_like(margin), -margin, margin])

    def p_of_bends(self, plainer: "Curve") -> np.ndarray:
        """For each key: Wald's p that the shapes of `plainer` would do. NaN if it has them all."""
        beyond = self.shapes - plainer.shapes @ np.linalg.lstsq(plainer.shapes, self.shapes)[0]
        _, sizes, bends = np.linalg.svd(beyond, full_matrices=False)
        bends = bends[sizes > 1e-7]
        found, covariance = (bends @ self.weights).T, bends @ self.covariance @ bends.T
        inverse = np.linalg.pinv(np.nan_to_num(covariance))
        wald = np.einsum("ka,kab,kb->k", found, inverse, found)
        return special.fdtrc(len(bends), self.df.mean(axis=0), wald / max(len(bends), 1))

    def top(self, sign: int) -> Top:
        """Where `sign` times the curve is highest.

        A place is possible if its slope may be zero, as in Fieller's interval, and its height may
        be that of the top.
        """
        fine = np.linspace(self.values[0], self.values[-1], _FINE_POINTS)
        spline = CubicSpline(self.values, self.shapes)
        shapes, slopes = spline(fine), spline(fine, 1)
        heights, rises = (sign * own @ self.weights for own in (shapes, slopes))
        top, keys = np.nan_to_num(heights).argmax(axis=0), np.arange(heights.shape[1])
        critical = special.stdtrit(self.df, UPPER_TAIL)
        critical = critical[np.linspace(0, _POINTS - 1, _FINE_POINTS).round().astype(int)]
        steep = ratio(rises, critical * self._se(slopes))
        # An end can be the top, unless the curve clearly rises away from it.
        steep[0], steep[-1] = steep[0].clip(min=0), steep[-1].clip(max=0)
        is_high = heights[top, keys] - heights <= critical * self._se(shapes[:, None] - shapes[top])
        is_possible = is_high & (np.abs(steep) <= 1)
        is_possible[top, keys] = True
        known = np.where(np.isfinite(steep).all(axis=0), 1, np.nan)
        return Top(known * fine[top], known * sign * heights[top, keys], is_possible)


def fitted_curves(
    cohort: Cohort,
    design: Design,
    means: Profiles,
    variables: pd.DataFrame,
    name: str,
    by: str | None,
    how: str,
) -> Iterator[tuple[tuple[str, str], Curve]]:
    """The study's mean, had everyone had each value of `name`, and each level of `by`.

    Each comes with its variable and its level. If `name` varies both within and between people,
    there is a curve for each. `how` says whether people stand at their `mean` or `first` value.
    """
    known, person = variables[design.complete], cohort.person[design.complete]
    levels, changes = design.of_people(cohort.person, how)
    changing = known.groupby(person).nunique().max() > 1
    changes = changes & changing[name] & (np.ptp(levels[design.complete], axis=0) > 0)
    model = Model(cohort, design.beside(levels[:, changes], [""] * changes.sum()))
    mixed, fit = model.fit(means, np.arange(len(means.keys)))
    values = np.linspace(known[name].min(), known[name].max(), _POINTS)
    sizes = np.abs(model.design.matrix[design.complete]).max(axis=0) + 1e-100

    def mean_rows(given: dict[str, object], *, of_people: bool = False) -> np.ndarray:
        assert design.rows_for
        rows = design.rows_for(pd.concat([known] * _POINTS).assign(**given))
        by_scan = pd.DataFrame(np.hstack(np.split(rows, _POINTS)))
        by_scan = by_scan.groupby(person).transform(how) if of_people else by_scan
        return by_scan.mean().to_numpy().reshape(_POINTS, -1)

    def curve_of(picks: np.ndarray) -> Curve:
        shapes, strengths, axes = np.linalg.svd(picks / sizes, full_matrices=False)
        kept = strengths > 1e-9 * strengths[0]
        found = [fit.contrast(own) for own in axes[kept] * sizes]
        scores = np.array([fit.families.sum(own.corrected * fit.residuals) for own in found])
        return Curve(
            values,
            (shapes * strengths)[:, kept],
            np.where(mixed.reason == 0, [own.estimate for own in found], np.nan),
            np.einsum("afk,bfk->kab", scores, scores),
            np.array([fit.contrast(own).df for own in picks]),
            mixed.n_people,
        )

    course: dict[str, object] = {name: values.repeat(len(known))}
    kinds = {name: {} if changing[name] else course}
    if changing[name] and known[name].groupby(person).agg(how).round(9).nunique() > 1:
        kinds = {f"{name} {BETWEEN}": course, f"{name} {WITHIN}": {}}
    for level in sorted(known[by].unique()) if by else ["all"]:
        group = {by: level} if by else {}
        rows = mean_rows(course | group)
        for variable, given in kinds.items():
            own = mean_rows(given | ({} if by and changing[by] else group), of_people=True)
            picks = np.insert(rows, [len(design.sources)] * changes.sum(), own[:, changes], axis=1)
            if not np.isnan(estimate_shares(model.design.matrix[design.complete], picks)).any():
                yield (variable, level), curve_of(picks)


def with_more_knots(design: Design, variables: pd.DataFrame, name: str, by: str | None) -> Design:
    """With a knot between every two of the spline of `name`, for each level of `by`."""
    known, rows_for = variables[design.complete], design.rows_for
    own = np.unique(np.percentile(known[name], KNOT_PERCENTILES))
    middles = np.percentile(known[name], np.convolve(KNOT_PERCENTILES, [0.5, 0.5], "valid"))
    # Knots that lie close together would fit single people.
    is_apart = np.abs(middles[:, None] - own).min(axis=1) > _LEAST_GAP * np.ptp(known[name])
    if not is_apart.any():
        return design
    knots = np.union1d(own, middles[is_apart])
    basis = CubicSpline(knots, np.eye(len(knots))[:, ~np.isin(knots, own)], bc_type="natural")

    def bends(values: pd.DataFrame) -> np.ndarray:
        x = values[name].to_numpy(float)
        inner = x.clip(knots[0], knots[-1])
        columns = np.nan_to_num(basis(inner) + (x - inner)[:, None] * basis(inner, 1))
        groups = [(values[by] == own).to_numpy() for own in known[by].unique()] if by else []
        return np.hstack([columns * own[:, None] for own in groups] or [columns])

    def all_columns(values: pd.DataFrame) -> np.ndarray:
        assert rows_for
        before, tested = np.split(rows_for(values), [len(design.sources)], axis=1)
        return np.hstack([before, bends(values), tested])

    more = bends(variables)
    return replace(design.beside(more, [name] * more.shape[1]), rows_for=all_columns)


def curve_rows(
    plain: Curve, supple: Curve, keys: pd.DataFrame
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """For each key: a row for each value of its curve; and rows for its peak and its trough.

    Four knots misplace the peak of a lopsided course by years, however many people there are. So
    the `supple` curve, from `with_more_knots`, stands in wherever it clearly fits better, and an
    extreme's interval takes in those of both.
    """
    is_supple = supple.p_of_bends(plain) < _CLEAR_BENDS_P
    band = np.where(is_supple, supple.band(), plain.band()).transpose(0, 2, 1).reshape(3, -1)
    curves = keys.iloc[np.arange(len(keys)).repeat(_POINTS)].assign(
        value=np.tile(plain.values, len(keys)),
        **dict(zip(("estimate", "ci_low", "ci_high"), band, strict=True)),
        n=plain.n_people.repeat(_POINTS),
    )
    (first, last), extremes = plain.values[[0, -1]], []
    for kind, sign in _EXTREMES.items():
        stiff, bent = plain.top(sign), supple.top(sign)
        is_bent = is_supple & np.isfinite(bent.place)
        place, height = np.where(is_bent, bent[:2], stiff[:2])
        places = np.linspace(first, last, _FINE_POINTS)[:, None]
        places = np.where(stiff.is_possible | bent.is_possible, places, np.nan)
        step = (last - first) / (_FINE_POINTS - 1) + 0 * place
        low = (np.fmin.reduce(places) - step).clip(min=first)
        high = (np.fmax.reduce(places) + step).clip(max=last)
        is_inside = (first < place) & (place < last)
        notes = {
            "too few people stand behind the curve": np.isnan(place),
            f"the curve has no {kind} within the values studied": ~is_inside,
            f"the interval reaches an end of the values studied, so there may be no {kind}": (
                (low <= first) | (high >= last)
            ),
        }
        found = {
            "estimate": np.where(is_inside, place, np.nan),
            "ci_low": low,
            "ci_high": high,
            "height": np.where(is_inside, height, np.nan),
            "more_knots": is_supple.astype(int),
            "n": plain.n_people,
            "note": np.array([*notes, None])[np.select(list(notes.values()), [0, 1, 2], 3)],
        }
        extremes.append(keys.assign(extreme=kind, **found))
    return curves, pd.concat(extremes)
