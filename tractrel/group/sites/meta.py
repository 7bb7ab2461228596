"""One analysis from several sites' summaries."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from tractrel.derivatives.analysis import Analysis
from tractrel.group.sites.summary import Summary
from tractrel.group.tests.models import per_bundle
from tractrel.group.tests.outcomes import chosen_keys
from tractrel.runtime.seeds import named_rng
from tractrel.statistics.cohort import BUNDLE_COLUMNS, ratio, row_index
from tractrel.statistics.sites import meta
from tractrel.statistics.tests.along_tract import RESULT_COLUMNS, SIZE_LIMITS, Tests, with_p_values

PROFILE_COLUMNS = [*BUNDLE_COLUMNS, "scalar", "term"]
HETEROGENEITY = ["n_sites", "tau", "i2", "p_heterogeneity"]
_FIXED = ["estimate", "se", "df", "ci_low", "ci_high", "p", "p_fdr", "p_fwe", "p_tfce"]
_NOTES = ("no site could test this", "only one site could test this", None)


def pooled_tables(
    summaries: Sequence[Summary], analysis: Analysis, seed: int
) -> dict[str, pd.DataFrame]:
    """`bundle_tests`, `site_tests`, and `profile_tests` if the sites tested any of the profiles."""
    by_site = [each.bundles for each in summaries]
    chosen = chosen_keys(pd.concat([site.table for site in by_site]), analysis)

    def pooled(sites: list[Tests]) -> pd.DataFrame:
        keys = _among(pd.concat([site.table for site in sites]), chosen)
        return pd.concat(
            pooled_tests(
                [Tests(*(_among(table, own) for table in site)) for site in sites],
                analysis.permutations,
                named_rng(seed, "meta"),
            )
            for _, own in keys.groupby("labeler", sort=False)
        )

    bundles = per_bundle(pooled(by_site))
    tables = {
        "bundle_tests": bundles,
        "site_tests": pd.concat(
            _among(own.table, bundles).drop(columns="node").assign(site=each.name)
            for each, own in zip(summaries, by_site, strict=True)
        ),
    }
    along = [each.nodes for each in summaries if each.has_profiles]
    if any(len(_among(site.table, chosen)) for site in along):
        tables["profile_tests"] = pooled(along)
    return tables


def pooled_tests(sites: Sequence[Tests], n_draws: int, rng: np.random.Generator) -> pd.DataFrame:
    """A row per profile and node, all of which are one family of tests."""
    profiles = pd.concat([site.table[PROFILE_COLUMNS] for site in sites]).astype(object)
    profiles = profiles.drop_duplicates(ignore_index=True)
    nodes = np.unique(np.concatenate([site.table["node"] for site in sites]))

    def stacked(tables: Sequence[pd.DataFrame], along: str, names: list[str]) -> np.ndarray:
        values = np.full((len(names), len(sites), len(profiles), len(nodes)), np.nan)
        for place, table in enumerate(tables):
            column = np.searchsorted(nodes, table["node"]) if along == "node" else table[along]
            rows = row_index(profiles, table[PROFILE_COLUMNS])
            values[:, place, rows, column] = table[names].to_numpy(float).T
        return values.reshape(len(names), len(sites), -1)

    names = ["estimate", "se", "df", "effect_size", "n"]
    estimates, se, df, sizes, n = stacked([site.table for site in sites], "node", names)
    (correlations,) = stacked([site.smoothness for site in sites], "lag", ["correlation"])
    rows = profiles.loc[profiles.index.repeat(len(nodes))].reset_index(drop=True)

    def tested(pooled: dict[str, np.ndarray]) -> pd.DataFrame:
        shares = np.nan_to_num(pooled.pop("shares"))
        weights = (
            shares.reshape(len(sites), len(profiles), -1).sum(axis=2).repeat(len(nodes), axis=1)
        )
        by_lag = ratio(
            np.nansum(weights * correlations, axis=0),
            (weights * np.isfinite(correlations)).sum(axis=0),
        )
        z, tfce, largest = meta.scores_and_null(
            pooled, by_lag.reshape(len(profiles), -1), n_draws, rng
        )
        table = rows.assign(
            node=np.tile(nodes, len(profiles)),
            **pooled,
            z=z,
            tfce=tfce,
            effect_size=np.where(shares.any(axis=0), np.nansum(shares * sizes, axis=0), np.nan),
            sds_per_unit=np.nansum(shares * ratio(np.abs(sizes), np.abs(estimates)), axis=0),
            n=np.nansum(n * (shares > 0), axis=0).astype(int),
            note=np.array(_NOTES)[(shares > 0).sum(axis=0).clip(max=2)],
        )
        return with_p_values(table, largest)

    general = tested(meta.pool(estimates, se, df, len(nodes)))
    these_sites = tested(meta.pool_fixed(estimates, se, df))[_FIXED].add_suffix("_fixed")
    columns = [*BUNDLE_COLUMNS, "scalar", "node", "term", *RESULT_COLUMNS, *HETEROGENEITY]
    margin = (general["ci_high"] - general["estimate"]) * general["sds_per_unit"]
    limits = general["effect_size"] - margin, general["effect_size"] + margin
    return general[columns].join(these_sites).assign(**dict(zip(SIZE_LIMITS, limits, strict=True)))


def _among(table: pd.DataFrame, keys: pd.DataFrame) -> pd.DataFrame:
    names = ["labeler", "bundle", "scalar"]
    return table[table[names].isin({name: keys[name].unique() for name in names}).all(axis=1)]
