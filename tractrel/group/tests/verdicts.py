"""Whether a bundle's verdict goes with the tested column: a bundle that patients lack."""

import numpy as np
import pandas as pd

from tractrel.derivatives.analysis import Analysis
from tractrel.group.design.variables import Variables
from tractrel.group.tests.protocol import Column, GroupTest, Section, Study, families
from tractrel.runtime.progress import log, some_of
from tractrel.statistics.cohort import Cohort, spread_out
from tractrel.statistics.estimates import ALPHA
from tractrel.statistics.tests.shuffling import shuffled_tests
from tractrel.steps.select.science.verdict import ABSENT, FOUND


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
    model = variables.designs, variables.batch_numbers, analysis.permutations, seed
    table = pd.concat(
        shuffled_tests(cohort, keys.iloc[rows], values[:, rows], *model) for rows in families(keys)
    )
    if len(names := table["bundle"][table["p_fwe"] <= ALPHA].unique()):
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


def _run(study: Study) -> dict[str, pd.DataFrame]:
    if not (study.variables.tests and "verdict" in study.bundles):
        return {}
    table = verdict_tests(study.cohort, study.bundles, study.variables, study.analysis, study.seed)
    return {"verdict_tests": table}


TEST = GroupTest(
    _run,
    {
        "verdict_tests": {
            "counts": "In how many scans the bundle has this verdict, for each level of the "
            "tested column"
        }
    },
    section=Section(
        "verdict_tests",
        "Whether lacking a bundle goes with the tested column. The tests above leave absent "
        "bundles out, so damage may show only here. So may a poorer scan.",
        (
            Column("Bundle", "bundle"),
            Column("Verdict", "measure"),
            Column("Term", "term"),
            Column("Scans with it", "counts"),
            Column("Effect on its share", "estimate", "precise"),
            Column("p", "p", "p"),
            Column("Corrected p", "p_fwe", "p"),
        ),
        lambda table: table.replace({"measure": {"not_found": "doubtful or absent"}}),
        finding="in the verdict of",
        untested="No bundle has verdicts that differ between the tested scans.",
    ),
)
