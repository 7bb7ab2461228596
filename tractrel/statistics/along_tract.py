"""Tests along the bundles (BUAN, Chandio et al. 2020), with corrections for their number."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from tractrel.runtime.progress import with_progress
from tractrel.runtime.threads import thread_map
from tractrel.statistics import bootstrap
from tractrel.statistics.cohort import Cohort, Profiles, ratio
from tractrel.statistics.design import Design
from tractrel.statistics.estimates import UPPER_TAIL, false_discovery_rate
from tractrel.statistics.mixed import REASONS, RESTS_ON_ONE, MixedFit, fit_mixed_models
from tractrel.statistics.sandwich import Groups, RobustFit
from tractrel.statistics.tfce import enhance

# Columns that came later stand last, so that the others keep their places.
RESULT_COLUMNS = [
    *("estimate", "se", "df", "p", "p_fdr", "p_fwe", "n", "note"),
    *("p_tfce", "effect_size", "ci_low", "ci_high"),
]
_MIN_NODES_PER_TASK = 100


class Tests(NamedTuple):
    table: pd.DataFrame  # a row per key, node and term
    smoothness: pd.DataFrame  # per key, term and lag: how the estimate's errors correlate


class Model:
    """The scans that have every variable, and the way to fit them."""

    def __init__(self, cohort: Cohort, design: Design) -> None:
        self.design, self._used = design, design.complete
        scans = cohort.scans[self._used]
        self._people = Groups(pd.factorize(scans["participant_id"])[0])
        units = scans["participant_id"] if design.families is None else design.families[self._used]
        labels, self.family_names = pd.factorize(np.asarray(units))
        self._families = Groups(labels)

    def fit(self, profiles: Profiles, keys: np.ndarray) -> tuple[MixedFit, RobustFit]:
        matrix = self.design.matrix[self._used]

        def columns(values: np.ndarray) -> np.ndarray:
            return values[:, keys][self._used].reshape(len(matrix), -1).astype(float)

        n_points, mean, sd = map(columns, (profiles.n_points, profiles.mean, profiles.sd))
        spread = None if profiles.spread is None else columns(profiles.spread)
        n_terms = len(self.design.terms)
        mixed = fit_mixed_models(matrix, n_terms, self._people.labels, n_points, mean, sd)
        return mixed, RobustFit(matrix, mean, mixed, self._people, self._families, spread)


def profile_tests(
    cohort: Cohort, profiles: Profiles, keys: np.ndarray, design: Design, n_draws: int, seed: int
) -> Tests:
    """All nodes and terms of these keys together are one family of tests."""
    n_terms, n_nodes = len(design.terms), len(profiles.nodes)
    nodes = profiles.node_rows(keys)
    table = nodes.loc[nodes.index.repeat(n_terms)].reset_index(drop=True)
    table["term"] = np.tile(design.terms, len(nodes))
    smoothness = table.drop(columns="node").assign(
        lag=np.tile(np.arange(n_nodes).repeat(n_terms), len(keys))
    )
    if design.fault:
        table = table.assign(**dict.fromkeys(RESULT_COLUMNS, np.nan))
        return Tests(table.assign(n=0, note=design.fault), smoothness.assign(correlation=np.nan))

    model = Model(cohort, design)
    signs = bootstrap.draw_signs(list(model.family_names), n_draws, seed)
    size = -(-_MIN_NODES_PER_TASK // n_nodes)
    blocks = [keys[start : start + size] for start in range(0, len(keys), size)]
    results = thread_map(lambda block: list(_test(model, profiles, block, signs)), blocks)
    largest, found = np.zeros((2, len(signs))), []
    for terms in with_progress(results, "testing", len(blocks)):
        largest = np.max([largest, *(own for _, own in terms)], axis=0)
        found.append({name: np.column_stack([c[name] for c, _ in terms]) for name in terms[0][0]})
    columns = {name: np.concatenate([each[name] for each in found]).ravel() for name in found[0]}
    table = table.assign(**columns, note=np.array(REASONS)[columns["reason"]])
    table = with_p_values(table, largest)
    return Tests(
        table[[*nodes.columns, "term", *RESULT_COLUMNS]],
        smoothness.assign(correlation=columns["correlation"]),
    )


def with_p_values(table: pd.DataFrame, largest: np.ndarray) -> pd.DataFrame:
    """From `estimate`, `se`, `df`, `z` and `tfce`, and the largest of the last two in each draw."""
    estimate, se, df = (table[name].to_numpy() for name in ("estimate", "se", "df"))
    p, margin = 2 * special.stdtr(df, -np.abs(estimate / se)), se * special.stdtrit(df, UPPER_TAIL)
    p_fwe, p_tfce = (
        np.where(np.isnan(p), np.nan, bootstrap.corrected_p(table[name].abs().to_numpy(), null))
        for name, null in zip(("z", "tfce"), largest, strict=True)
    )
    return table.assign(
        p=p,
        p_fdr=false_discovery_rate(p),
        p_fwe=np.maximum(p_fwe, p),  # with very few people, the draws are too coarse
        p_tfce=p_tfce,
        ci_low=estimate - margin,
        ci_high=estimate + margin,
    )


def _test(
    model: Model, profiles: Profiles, keys: np.ndarray, signs: np.ndarray
) -> Iterator[tuple[dict[str, np.ndarray], np.ndarray]]:
    """For each term: its columns by node, and the largest z and enhanced z of each draw."""
    (mixed, fit), design, n_nodes = model.fit(profiles, keys), model.design, len(profiles.nodes)
    picks = np.eye(design.matrix.shape[1])[-len(design.terms) :]
    for pick, unit in zip(picks, design.units, strict=True):
        contrast, fitted = fit.contrast(pick), mixed.reason == 0
        used = fitted & np.isfinite(contrast.se)
        z = bootstrap.resampled_z(fit, contrast, used, signs)
        enhanced = enhance(z.reshape(-1, n_nodes)).reshape(z.shape)
        estimate = np.where(fitted, contrast.estimate, np.nan)
        scores = bootstrap.null_scores(fit, contrast, used)
        columns = {
            "estimate": estimate,
            "se": np.where(used, contrast.se, np.nan),
            "df": np.where(used, contrast.df, np.nan),
            "effect_size": ratio(estimate * unit, fit.scan_sd),
            "n": mixed.n_people,
            "reason": np.where(fitted & ~used, RESTS_ON_ONE, mixed.reason),
            "z": z[0].copy(),
            "tfce": enhanced[0].copy(),
            "correlation": _by_lag(scores.reshape(len(scores), -1, n_nodes)).ravel(),
        }
        yield columns, np.array([np.abs(z).max(axis=1), enhanced.max(axis=1)])


def _by_lag(scores: np.ndarray) -> np.ndarray:
    """`(keys, lags)`: the mean correlation of `(families, keys, nodes)` at each distance."""
    norms, size = np.linalg.norm(scores, axis=0), scores.shape[2]

    def summed_products(values: np.ndarray) -> np.ndarray:
        return np.fft.irfft(np.abs(np.fft.rfft(values, 2 * size)) ** 2)[..., :size]

    products = summed_products(scores / np.where(norms > 0, norms, np.inf)).sum(axis=0)
    return ratio(products, summed_products(norms > 0).round())
