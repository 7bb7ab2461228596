"""Tests along the bundles (BUAN, Chandio et al. 2020), with corrections for their number."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from tractrel.runtime.progress import with_progress
from tractrel.runtime.threads import thread_map
from tractrel.statistics.cohort import Cohort, Profiles, ratio
from tractrel.statistics.design import WITHIN, Design
from tractrel.statistics.estimates import (
    UPPER_TAIL,
    effect_size_limits,
    false_discovery_rate,
    two_sided_p,
)
from tractrel.statistics.mixed import REASONS, RESTS_ON_ONE, MixedFit, fit_mixed_models
from tractrel.statistics.sandwich import Groups, RobustFit
from tractrel.statistics.tests import bootstrap
from tractrel.statistics.tests.omnibus import omnibus_test
from tractrel.statistics.tests.tfce import enhance

# Users' scripts may count on this order.
RESULT_COLUMNS = [
    *("estimate", "se", "df", "p", "p_fdr", "p_fwe", "n", "note"),
    *("p_tfce", "effect_size", "ci_low", "ci_high"),
]
SIZE_LIMITS = ["effect_size_ci_low", "effect_size_ci_high"]
_FOUND = (
    *("estimate", "se", "df", "p", "n_terms", "effect_size", *SIZE_LIMITS),
    *("z", "tfce", "correlation"),
)
_MIN_NODES_PER_TASK = 100
# A term's columns by node, and the largest z and enhanced z of each draw.
_Term = tuple[dict[str, np.ndarray], np.ndarray]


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
        data = (self._columns(own, keys) for own in (profiles.n_points, profiles.mean, profiles.sd))
        mixed = fit_mixed_models(matrix, self.design.n_tested, self._people.labels, *data)
        return mixed, self.refit(self.design.matrix, mixed, profiles, keys)

    def refit(
        self, matrix: np.ndarray, mixed: MixedFit, profiles: Profiles, keys: np.ndarray
    ) -> RobustFit:
        """Other columns, with the weights of a fit."""
        mean = self._columns(profiles.mean, keys)
        spread = None if profiles.spread is None else self._columns(profiles.spread, keys)
        return RobustFit(matrix[self._used], mean, mixed, self._people, self._families, spread)

    def n_people(self, mixed: MixedFit) -> np.ndarray:
        """At each node. Of change within people, only those tell who have a change there."""
        if self.design.varies != WITHIN:
            return mixed.n_people
        people, rows = self._people, self.design.matrix[self._used]
        kinds = Groups(np.unique(np.c_[people.labels, rows], axis=0, return_inverse=True)[1])
        owners = people.labels[np.unique(kinds.labels, return_index=True)[1]]
        return (Groups(owners).sum(1.0 * (kinds.sum(mixed.weights) > 0)) > 1).sum(axis=0)

    def _columns(self, values: np.ndarray, keys: np.ndarray) -> np.ndarray:
        return values[:, keys][self._used].reshape(self._used.sum(), -1).astype(float)


def profile_tests(
    cohort: Cohort,
    profiles: Profiles,
    keys: np.ndarray,
    designs: Sequence[Design],
    n_draws: int,
    seed: int,
) -> Tests:
    """All nodes and terms of these keys and designs together are one family of tests."""
    table, largest = _over_blocks(
        _test, lambda design: design.terms, cohort, profiles, keys, designs, n_draws, seed
    )
    names = [*profiles.keys.columns, "term"]
    lags = np.searchsorted(profiles.nodes, table["node"])
    columns = [*profiles.keys.columns, "node", "term", *RESULT_COLUMNS, *SIZE_LIMITS]
    return Tests(
        with_p_values(table, largest)[columns],
        table[names].assign(lag=lags, correlation=table["correlation"]),
    )


def omnibus_tests(
    cohort: Cohort,
    profiles: Profiles,
    keys: np.ndarray,
    designs: Sequence[Design],
    n_draws: int,
    seed: int,
) -> pd.DataFrame:
    """A row per key, node and design: whether its tested column matters at all."""
    designs = [replace(own, fault=min(own.withheld.values(), default=own.fault)) for own in designs]
    table, largest = _over_blocks(
        _omnibus, lambda design: [design.name], cohort, profiles, keys, designs, n_draws, seed
    )
    results = ["n_terms", "p", "p_fdr", "p_fwe", "p_tfce", "n", "note"]
    return _corrected(table, largest)[[*profiles.keys.columns, "node", "term", *results]]


def _over_blocks(
    test: Callable[[Model, Profiles, np.ndarray, np.ndarray], Iterator[_Term]],
    terms_of: Callable[[Design], list[str]],
    cohort: Cohort,
    profiles: Profiles,
    keys: np.ndarray,
    designs: Sequence[Design],
    n_draws: int,
    seed: int,
) -> tuple[pd.DataFrame, np.ndarray]:
    """Signs go by each family's name, so that a draw is the same one in every design."""
    nodes, size = profiles.node_rows(keys), -(-_MIN_NODES_PER_TASK // len(profiles.nodes))
    blocks = [keys[start : start + size] for start in range(0, len(keys), size)]
    largest, tables = np.zeros((2, 1 + n_draws)), []

    def terms_in(model: Model, signs: np.ndarray, block: np.ndarray) -> list[_Term]:
        return list(test(model, profiles, block, signs))

    for design in designs:
        terms = terms_of(design)
        table = nodes.loc[nodes.index.repeat(len(terms))].assign(term=np.tile(terms, len(nodes)))
        if design.fault:
            tables.append(table.assign(**dict.fromkeys(_FOUND, np.nan), n=0, note=design.fault))
            continue
        model, found = Model(cohort, design), []
        signs = bootstrap.draw_signs(list(model.family_names), n_draws, seed)
        results = thread_map(partial(terms_in, model, signs), blocks)
        for block in with_progress(results, "testing", len(blocks)):
            largest = np.max([largest, *(own for _, own in block)], axis=0)
            found.append(
                {name: np.column_stack([c[name] for c, _ in block]) for name in block[0][0]}
            )
        columns = {name: np.concatenate([own[name] for own in found]).ravel() for name in found[0]}
        table = table.assign(**columns, note=np.array(REASONS)[columns["reason"]])
        for term, why in design.withheld.items():
            table.loc[table["term"] == term, ["estimate", "effect_size", "n"]] = np.nan, np.nan, 0
            table.loc[table["term"] == term, "note"] = why
        tables.append(table)
    return pd.concat(tables).sort_index(kind="stable").reset_index(drop=True), largest


def with_p_values(table: pd.DataFrame, largest: np.ndarray) -> pd.DataFrame:
    """From `estimate`, `se`, `df`, `z` and `tfce`, and the largest of the last two in each draw."""
    estimate, se, df = (table[name].to_numpy() for name in ("estimate", "se", "df"))
    p, margin = two_sided_p(estimate / se, df), se * special.stdtrit(df, UPPER_TAIL)
    return _corrected(
        table.assign(p=p, ci_low=estimate - margin, ci_high=estimate + margin), largest
    )


def _corrected(table: pd.DataFrame, largest: np.ndarray) -> pd.DataFrame:
    p = table["p"].to_numpy()
    p_fwe, p_tfce = (
        np.where(np.isnan(p), np.nan, bootstrap.corrected_p(table[name].abs().to_numpy(), null))
        for name, null in zip(("z", "tfce"), largest, strict=True)
    )
    return table.assign(
        p_fdr=false_discovery_rate(p),
        p_fwe=np.maximum(p_fwe, p),  # with very few people, the draws are too coarse
        p_tfce=p_tfce,
    )


def _omnibus(
    model: Model, profiles: Profiles, keys: np.ndarray, signs: np.ndarray
) -> Iterator[_Term]:
    (mixed, fit), design = model.fit(profiles, keys), model.design
    contrasts = list(map(fit.contrast, np.eye(design.matrix.shape[1])[-design.n_tested :]))
    fitted = mixed.reason == 0
    p, z = omnibus_test(
        model.refit(design.nuisance, mixed, profiles, keys),
        np.array([own.shares for own in contrasts]),
        fitted & np.isfinite([own.se for own in contrasts]).all(axis=0),
        signs,
    )
    enhanced = enhance(z.reshape(-1, len(profiles.nodes))).reshape(z.shape)
    columns = {
        "p": p,
        "n_terms": np.full(len(p), design.n_tested),
        "n": model.n_people(mixed),
        "reason": np.where(fitted & np.isnan(p), RESTS_ON_ONE, mixed.reason),
        "z": z[0].copy(),
        "tfce": enhanced[0].copy(),
    }
    yield columns, np.array([z.max(axis=1), enhanced.max(axis=1)])


def _test(model: Model, profiles: Profiles, keys: np.ndarray, signs: np.ndarray) -> Iterator[_Term]:
    (mixed, fit), design, n_nodes = model.fit(profiles, keys), model.design, len(profiles.nodes)
    for pick, unit in zip(design.picks, design.units, strict=True):
        contrast, fitted = fit.contrast(pick), mixed.reason == 0
        used = fitted & np.isfinite(contrast.se)
        z = bootstrap.resampled_z(fit, contrast, used, signs)
        enhanced = enhance(z.reshape(-1, n_nodes)).reshape(z.shape)
        estimate = np.where(fitted, contrast.estimate, np.nan)
        scores = bootstrap.null_scores(fit, contrast, used)
        se, df = (np.where(used, own, np.nan) for own in (contrast.se, contrast.df))
        size, size_se = (ratio(own * unit, fit.scan_sd) for own in (estimate, se))
        columns = {
            "estimate": estimate,
            "se": se,
            "df": df,
            "effect_size": size,
            **dict(zip(SIZE_LIMITS, effect_size_limits(size, size_se, df), strict=True)),
            "n": model.n_people(mixed),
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
