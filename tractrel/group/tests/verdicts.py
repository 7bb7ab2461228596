"""Whether a bundle's verdict goes with the tested column: a bundle that patients lack."""

import numpy as np
import pandas as pd

from tractrel.group.analysis import Analysis
from tractrel.group.design.variables import Variables
from tractrel.runtime.progress import log, some_of
from tractrel.statistics.cohort import Cohort, spread_out
from tractrel.statistics.tests.shuffling import shuffled_tests
from tractrel.steps.select.science.verdict import ABSENT, FOUND

_ALPHA = 0.05


def verdict_tests(
    cohort: Cohort, bundles: pd.DataFrame, variables: Variables, analysis: Analysis, seed: int
) -> pd.DataFrame:
    """From the tested stage's rows of `bundles.tsv`. Each labeler's rows are one family."""
    if analysis.bundles:
        bundles = bundles[bundles["bundle"].isin(analysis.bundles)]
    verdict = bundles["verdict"]
    lacks = {"not_found": verdict != FOUND, ABSENT: verdict == ABSENT}
    coded = {name: own.astype(float).where(verdict.notna()) for name, own in lacks.items()}
    keys, values = spread_out(bundles.assign(**coded), cohort, list(lacks))
    keys = keys.merge(pd.DataFrame({"measure": list(lacks)}), "cross")
    values = values.reshape(len(values), -1)
    keys["counts"] = _counts(values, variables)
    given = variables.designs, variables.batch_numbers, analysis.permutations, seed
    table = pd.concat(
        shuffled_tests(cohort, keys.iloc[rows], values[:, rows], *given)
        for rows in keys.groupby("labeler", sort=False).indices.values()
    )
    if len(names := table["bundle"][table["p_fwe"] <= _ALPHA].unique()):
        log.info(
            "Finding: the verdict goes with %s in %s. See verdict_tests.tsv.",
            *(variables.test, some_of(names, 10)),
        )
    return table.assign(counts=table.pop("counts"), note=table.pop("note"))


def _counts(values: np.ndarray, variables: Variables) -> list[str]:
    """As in `control: 0 of 20; patient: 7 of 18`."""
    levels = variables.typed[variables.levels] if variables.levels else ["all"] * len(values)
    groups = pd.DataFrame(values).groupby(np.asarray(levels, object))
    cases, scans = groups.sum(), groups.count()
    return [
        "; ".join(f"{level}: {n:.0f} of {scans.at[level, key]}" for level, n in own.items())
        for key, own in cases.items()
    ]
