"""Tests along the bundles (BUAN, Chandio et al. 2020), with corrections for their number."""

from dataclasses import replace

import numpy as np
import pandas as pd

from tractrel.runtime.progress import with_progress
from tractrel.statistics.cohort import Cohort, Profiles
from tractrel.statistics.design import Design
from tractrel.statistics.estimates import false_discovery_rate
from tractrel.statistics.mixed import REASONS, fit_mixed_models
from tractrel.statistics.permutation import family_wise_p

RESULT_COLUMNS = ["estimate", "se", "df", "p", "p_fdr", "p_fwe", "n", "note"]
_KEYS_PER_PERMUTATION_BLOCK = 50


def profile_tests(
    cohort: Cohort,
    profiles: Profiles,
    keys: np.ndarray,
    design: Design,
    n_draws: int,
    rng: np.random.Generator,
) -> pd.DataFrame:
    """A row per node and term of these keys, which together are one family of tests."""
    n_terms = len(design.terms)
    nodes = profiles.node_rows(keys)
    table = nodes.loc[nodes.index.repeat(n_terms)].reset_index(drop=True)
    table["term"] = np.tile(design.terms, len(nodes))
    if design.fault:
        return table.assign(**dict.fromkeys(RESULT_COLUMNS, np.nan)).assign(n=0, note=design.fault)

    used = design.complete
    cohort = Cohort(cohort.scans[used])
    design = replace(design, matrix=design.matrix[used], blocks=design.blocks[used])
    blocks = [
        block[start : start + _KEYS_PER_PERMUTATION_BLOCK]
        for block in profiles.blocks(keys)
        for start in range(0, len(block), _KEYS_PER_PERMUTATION_BLOCK)
    ]

    def columns(values: np.ndarray, block: np.ndarray) -> np.ndarray:
        return values[:, block][used].reshape(used.sum(), -1).astype(float)

    fits = [
        fit_mixed_models(
            design.matrix,
            n_terms,
            cohort.person,
            *(columns(values, block) for values in (profiles.n_points, profiles.mean, profiles.sd)),
        )
        for block in with_progress(blocks, "fitting mixed models", len(blocks))
    ]
    for name in ("estimate", "se", "df", "p"):
        table[name] = np.concatenate([getattr(fit, name) for fit in fits]).ravel()
    table["p_fdr"] = false_discovery_rate(table["p"])
    fitted = (
        np.where(fit.reason == 0, columns(profiles.mean, block), np.nan)
        for block, fit in zip(blocks, fits, strict=True)
    )
    # The two tests weigh people differently; a correction must never come out below the plain p.
    table["p_fwe"] = np.maximum(
        family_wise_p(cohort, design, fitted, n_draws, rng).ravel(), table["p"]
    )
    table["n"] = np.concatenate([fit.n_people for fit in fits]).repeat(n_terms)
    table["note"] = np.array(REASONS)[np.concatenate([fit.reason for fit in fits])].repeat(n_terms)
    return table
