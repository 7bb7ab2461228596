"""Whether a column with several terms matters at all."""

import numpy as np
import pandas as pd

from tractrel.group.tests.models import is_mostly_zero
from tractrel.group.tests.protocol import Column, GroupTest, Section, Study, families
from tractrel.statistics.cohort import BUNDLE_COLUMNS, Profiles
from tractrel.statistics.tests.along_tract import omnibus_tests


def _run(study: Study) -> dict[str, pd.DataFrame]:
    designs, means, profiles = (
        study.variables.designs,
        study.outcomes.means,
        study.outcomes.profiles,
    )
    if not any(len(design.terms) > 1 for design in designs):
        return {}

    def tests(of: Profiles) -> list[pd.DataFrame]:
        draws = study.analysis.permutations, study.seed
        return [omnibus_tests(study.cohort, of, own, designs, *draws) for own in families(of.keys)]

    plain = means.select(np.flatnonzero(~is_mostly_zero(means, study.variables)))
    parts = [table.assign(node=np.nan, p_tfce=np.nan) for table in tests(plain)]
    parts += tests(profiles) if len(profiles.nodes) > 1 else []
    return {"omnibus_tests": pd.concat(parts)} if parts else {}


def _of_means(table: pd.DataFrame) -> pd.DataFrame:
    """The test of each bundle's mean, with the least corrected p among its nodes, if it has any."""
    least = table.groupby([*BUNDLE_COLUMNS, "scalar", "term"])["p_tfce"].transform("min")
    means = table[table["node"].isna()].drop(columns=["node", "p_tfce"])
    return means.join(least) if len(means) < len(table) else means


TEST = GroupTest(
    _run,
    {"omnibus_tests": {"n_terms": "Number of the column's terms that are tested together"}},
    section=Section(
        "omnibus_tests",
        "Whether the column matters at all, with all of its terms in one test.",
        (
            Column("Bundle", "bundle"),
            Column("Scalar", "scalar"),
            Column("Column", "term"),
            Column("p of the mean", "p", "pOrNote"),
            Column("Corrected p", "p_fwe", "p"),
            Column("Least corrected p along it (TFCE)", "p_tfce", "p"),
        ),
        _of_means,
        order="p_fwe",
    ),
)
