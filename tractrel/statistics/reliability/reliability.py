"""Test-retest reliability of bundles' measures and of their profiles."""

from collections.abc import Mapping
from functools import partial

import numpy as np
import pandas as pd

from tractrel.statistics.cohort import BUNDLE_COLUMNS, Cohort, Profiles, finite_mean, ratio
from tractrel.statistics.estimates import Estimate, mean_interval, tidy, variance
from tractrel.statistics.reliability.components import Adjustment, Components
from tractrel.statistics.reliability.evidence import MIN_PEOPLE, OTHER_SITE, SAME_SITE, Evidence
from tractrel.statistics.reliability.icc import OneWay, intraclass_correlations, of_the_mean

_SDC_PER_SD = 1.96 * np.sqrt(2)  # the change that one repeat in twenty exceeds by chance
_BANDS = {"poor": -np.inf, "moderate": 0.5, "good": 0.75, "excellent": 0.9}  # Koo and Li 2016
# The ICCs that a grade may rest on, and the kind of repeat that each needs.
_GRADED = {
    **dict.fromkeys(("icc_a1", "adjusted_icc_a1"), ""),
    **{f"{kind}_icc": kind for kind in (SAME_SITE, OTHER_SITE)},
}


def measure_reliability(
    cohort: Cohort,
    keys: pd.DataFrame,
    measures: Mapping[str, np.ndarray],
    adjustment: Adjustment | None = None,
    evidence: Evidence | None = None,
) -> pd.DataFrame:
    """ICCs, within-person CV and smallest detectable change of `(scans, bundles)` measures.

    An ICC that can be graded has a note, even beside a value, if it lacks the evidence for that.
    """
    estimates: dict[str, Estimate] = {}
    lacks, evidence = dict[str, np.ndarray](), evidence or Evidence(cohort)
    for name, values in measures.items():
        repeats = cohort.by_repeat(values)
        own = {f"icc_{form}": icc for form, icc in intraclass_correlations(repeats).items()}
        if adjustment:
            own |= _adjusted(cohort, values, adjustment)
        anova = OneWay.of(repeats)
        own["within_cv"] = anova.within_sd().through(partial(ratio, bottom=abs(anova.mean)))
        own["sdc"] = _detectable(anova.within_sd())
        estimates |= {f"{prefix}_{name}": estimate for prefix, estimate in own.items()}
        for icc in _GRADED.keys() & own.keys():
            model = None if icc == "icc_a1" else adjustment
            lacks[f"{icc}_{name}"] = evidence.lack_of_repeats(name, values, model, _GRADED[icc])
    table = tidy(keys, estimates).astype({"note": object})
    for measure, lack in lacks.items():
        rows = table["measure"] == measure
        table.loc[rows, "note"] = np.where(table["note"][rows].isna(), lack, table["note"][rows])
    return table


def _detectable(sd: Estimate) -> Estimate:
    return sd.through(lambda value: _SDC_PER_SD * value)


def _adjusted(cohort: Cohort, values: np.ndarray, adjustment: Adjustment) -> dict[str, Estimate]:
    """A systematic difference between repeats is noise, except in the forms of consistency."""
    found = Components(cohort, values, adjustment)
    absolute = _graded_icc(cohort, found, adjustment)
    consistent = _graded_icc(
        cohort, Components(cohort, values, adjustment.with_repeats(cohort)), adjustment
    )
    of_k = partial(of_the_mean, k=found.k)
    estimates = {
        "adjusted_icc_11": absolute,
        "adjusted_icc_a1": absolute,
        "adjusted_icc_ak": absolute.through(of_k),
        "adjusted_icc_c1": consistent,
        "adjusted_icc_ck": consistent.through(of_k),
    }
    if adjustment.sites is None:
        return estimates
    return estimates | {
        "repeatability_icc": found.repeatability(),
        "repeatability_sdc": _detectable(found.same_site_sd()),
        "reproducibility_icc": found.reproducibility(),
        "reproducibility_sdc": _detectable(found.other_site_sd()),
    }


def _graded_icc(cohort: Cohort, found: Components, adjustment: Adjustment) -> Estimate:
    is_across_sites = graded_icc_name(cohort, adjustment) == "reproducibility_icc"
    return found.reproducibility() if is_across_sites else found.repeatability()


def graded_icc_name(cohort: Cohort, adjustment: Adjustment | None) -> str:
    """That at one site, unless too few people have a repeat there."""
    if not adjustment or adjustment.sites is None:
        return "adjusted_icc_a1" if adjustment else "icc_a1"
    repeated = np.unique(cohort.person[adjustment.used & (adjustment.repeats(cohort) > 0)])
    return "repeatability_icc" if len(repeated) >= MIN_PEOPLE else "reproducibility_icc"


def cohort_spread(
    cohort: Cohort, keys: pd.DataFrame, counts: np.ndarray, centroids: np.ndarray
) -> pd.DataFrame:
    """Kai and Khan's count CV, and each centroid's distance from the cohort's mean one."""
    cv = ratio(np.sqrt(variance(counts)), finite_mean(counts))
    none = np.full(len(keys), np.nan)
    distances = np.linalg.norm(centroids - finite_mean(centroids), axis=-1).mean(axis=-1)
    distances[:, np.isfinite(distances).sum(axis=0) < 2] = np.nan
    lack = "fewer than two scans have the bundle"
    estimates = {
        "mean_count": mean_interval(cohort.person_means(counts), lack).within(0, np.inf),
        "count_cv": Estimate(
            cv, none, none, np.isfinite(cohort.person_means(counts)).sum(axis=0), lack
        ),
        "cohort_centroid_distance_mm": mean_interval(cohort.person_means(distances), lack).within(
            0, np.inf
        ),
    }
    return tidy(keys, estimates)


def node_reliability(
    cohort: Cohort, profiles: Profiles, keys: np.ndarray, adjustment: Adjustment | None = None
) -> pd.DataFrame:
    """One row per node of these keys, with every ICC and the smallest detectable change."""
    means = profiles.mean[:, keys].reshape(len(cohort.scans), -1)
    repeats = cohort.by_repeat(means)
    iccs, more = intraclass_correlations(repeats), {}
    if adjustment:
        found = Components(cohort, means, adjustment)
        more["adjusted_icc_a1"] = _graded_icc(cohort, found, adjustment)
    more["sdc"] = _detectable(OneWay.of(repeats).within_sd())
    if adjustment and adjustment.sites is not None:
        more["repeatability_sdc"] = _detectable(found.same_site_sd())
        more["reproducibility_sdc"] = _detectable(found.other_site_sd())
    columns = _with_limits({f"icc_{form}": icc for form, icc in iccs.items()})
    note = pd.Series(iccs["a1"].note).where(np.isnan(iccs["a1"].estimate))
    rows = profiles.node_rows(keys)
    return rows.assign(**columns, n=iccs["a1"].n, note=note, **_with_limits(more))


def _with_limits(estimates: Mapping[str, Estimate]) -> dict[str, np.ndarray]:
    return {
        name + ending: getattr(estimate, field)
        for name, estimate in estimates.items()
        for ending, field in (("", "estimate"), ("_ci_low", "ci_low"), ("_ci_high", "ci_high"))
    }


def profile_reliability(cohort: Cohort, profiles: Profiles) -> pd.DataFrame:
    """The two ICCs that judge a whole profile."""
    tables = [tidy(profiles.keys, {})]
    for keys in profiles.blocks():
        means = profiles.mean[:, keys].astype(float)
        # Nodes are the targets and one person's repeats the raters; then the mean over people.
        by_node = cohort.by_repeat(means).transpose(3, 1, 0, 2)
        own = intraclass_correlations(by_node.reshape(*by_node.shape[:2], -1))["a1"].estimate
        profile_icc = mean_interval(
            own.reshape(cohort.n_people, -1), "no person has two varying profiles"
        )
        # Scans are the targets, and the nodes that all of them have are the raters.
        measured = np.isfinite(means).any(axis=2, keepdims=True)
        shared = (np.isfinite(means) | ~measured).all(axis=0)
        along = intraclass_correlations(np.where(shared, means, np.nan).transpose(0, 2, 1))["ak"]
        along = along._replace(note="needs two scans that share varying nodes")
        estimates = {"profile_icc": profile_icc.within(-1, 1), "kai_khan_icc": along}
        tables.append(tidy(profiles.keys.iloc[keys], estimates))
    table = pd.concat(tables[1:] or tables, ignore_index=True)
    return table.assign(measure=table["measure"] + "_" + table["scalar"]).drop(columns="scalar")


def band(icc: pd.Series) -> pd.Series:
    return pd.cut(icc, [*_BANDS.values(), np.inf], labels=list(_BANDS), right=False).astype(object)


def grades(reliability: pd.DataFrame, basis: str, icc: str = "icc_a1") -> pd.DataFrame:
    """Each bundle's grade: the band that the whole interval of this ICC reaches.

    There is none where the ICC has a note.
    """

    def rows(measure: str) -> pd.DataFrame:
        return reliability[reliability["measure"] == measure].set_index(BUNDLE_COLUMNS)

    plain, table = rows(f"icc_a1_{basis}"), rows(f"{icc}_{basis}")
    ends = table[["ci_low", "ci_high"]].where(table["note"].isna(), axis=0)
    table.insert(0, "grade", band(ends["ci_low"]))
    table.insert(1, "grade_at_best", band(ends["ci_high"]))
    for measure in ("wdsc_within", "wdsc_between", "mean_count"):
        table[measure] = rows(measure)["estimate"]
    table["unadjusted"] = plain["estimate"]
    for kind in ("repeatability", "reproducibility"):
        for measure in (f"{kind}_icc", f"{kind}_sdc"):
            if len(found := rows(f"{measure}_{basis}")):
                table[measure] = found["estimate"]
    return table.reset_index()
