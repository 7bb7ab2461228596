"""What the measured variances mean for the size of the next study."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy import stats

from tractrel.statistics.cohort import ratio
from tractrel.statistics.estimates import ALPHA, UPPER_TAIL, Estimate
from tractrel.statistics.reliability.components import Adjustment, Components
from tractrel.statistics.reliability.evidence import OTHER_SITE, SAME_SITE, Evidence
from tractrel.statistics.reliability.icc import OneWay, one_scan_sd

POWER = 0.8


def people_needed(standardised_effect: np.ndarray, n_groups: int) -> np.ndarray:
    """People per group for a two-sided t test, of one group's change or between two groups."""
    effect = np.where(standardised_effect > 1e-4, np.minimum(standardised_effect, 20), np.nan)
    z = stats.norm.ppf(1 - ALPHA / 2) + stats.norm.ppf(POWER)
    n = np.maximum(np.floor(n_groups * (z / effect) ** 2), 2)  # the normal law's is a lower bound
    for _ in range(5):
        df = n_groups * (n - 1)
        power = stats.nct.sf(stats.t.ppf(1 - ALPHA / 2, df), df, effect * np.sqrt(n / n_groups))
        n += power < POWER
    return n


def sample_sizes(
    evidence: Evidence,
    keys: pd.DataFrame,
    measures: Mapping[str, np.ndarray],
    effect_percent: float,
    adjustment: Adjustment | None = None,
) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """Also the variance components, given the `adjustment` of people seen at several sites."""
    cohort, tables, variances = evidence.cohort, [], []
    for name, values in measures.items():
        repeats = cohort.by_repeat(values)
        anova = OneWay.of(repeats)
        effect = np.where(anova.is_flat, np.nan, abs(anova.mean) * effect_percent / 100)
        plans = {
            "n_per_group": (one_scan_sd(repeats), evidence.lack_of_people(values)),
            "n_paired": (anova.within_sd(), evidence.lack_of_repeats(name, values)),
        }
        if adjustment:
            found = Components(cohort, values, adjustment)
            variances.append(keys.assign(measure=name, **found.table()))
            for kind, sd in (SAME_SITE, found.same_site_sd()), (OTHER_SITE, found.other_site_sd()):
                plans[f"{kind}_n_per_group"] = (
                    found.one_scan_sd(across_sites=kind == OTHER_SITE),
                    evidence.lack_of_people(values, adjustment),
                )
                lack = evidence.lack_of_repeats(name, values, adjustment, kind)
                plans[f"{kind}_n_paired"] = sd, lack
        # The effect is a share of the mean, which is an estimate too.
        mean_error = ratio(anova.mean_error, abs(anova.mean))
        table = keys.assign(
            measure=name,
            effect=effect,
            sd_between=np.sqrt(anova.variance_between),
            sd_within=np.sqrt(anova.within),
        )
        notes: dict[str, np.ndarray] = {}
        for column, (sd, lack) in plans.items():
            planned = np.where(pd.isna(lack), effect, np.nan)
            sizes = _with_interval(planned, mean_error, sd, paired=column.endswith("paired"))
            table[[column, f"{column}_ci_low", f"{column}_ci_high"]] = sizes.T
            why = np.where(pd.isna(lack), "it does not vary, or has too few scans", lack)
            notes[column] = np.where(np.isnan(sizes[0]), why, "")
        tables.append(table.assign(n=anova.n, note=_in_one_note(notes)))
    components = pd.concat(variances, ignore_index=True) if variances else None
    return pd.concat(tables, ignore_index=True), components


def _with_interval(
    effect: np.ndarray, effect_error: np.ndarray, sd: Estimate, *, paired: bool
) -> np.ndarray:
    """The people needed, and the ends of their interval. `effect_error` is a relative one."""
    ends = np.log(ratio(np.array([sd.ci_low, sd.ci_high]).clip(min=1e-300), sd.estimate))
    low, high = np.hypot(ends, stats.norm.ppf(UPPER_TAIL) * effect_error).clip(max=50)
    spread = sd.estimate * np.exp([0 * low, -low, high]) * (2**0.5 if paired else 1)
    return people_needed(ratio(effect, spread), 1 if paired else 2)


def _in_one_note(notes: Mapping[str, np.ndarray]) -> list[str | None]:
    """For each bundle: which sizes are n/a, and why."""
    return [
        "; ".join(f"no {name}: {why}" for name, why in zip(notes, own, strict=True) if why) or None
        for own in zip(*notes.values(), strict=True)
    ]
