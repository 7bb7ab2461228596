"""Whether enough people, and enough found bundles, stand behind a grade or a sample size."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from tractrel.statistics.cohort import Cohort
from tractrel.statistics.reliability.components import Adjustment

MIN_PEOPLE = 3  # two leave a variance one degree of freedom, and so a 5,000-fold interval
SAME_SITE, OTHER_SITE = "repeatability", "reproducibility"


@dataclass(frozen=True, eq=False)
class Evidence:
    """Its methods take a measure's `(scans, bundles)`, and say what each bundle lacks, or None."""

    cohort: Cohort
    found: np.ndarray | None = None  # as (scans, bundles); None if there are no verdicts
    drifting: Mapping[str, np.ndarray] = field(default_factory=dict)  # by measure, as (bundles,)

    def lack_of_people(
        self, values: np.ndarray, adjustment: Adjustment | None = None
    ) -> np.ndarray:
        """For the spread between people."""
        return self._lack(values, adjustment, 0 * self.cohort.person, "")

    def lack_of_repeats(
        self, name: str, values: np.ndarray, adjustment: Adjustment | None = None, kind: str = ""
    ) -> np.ndarray:
        """For the spread between any two scans of a person, or those of this `kind`."""
        sites = adjustment.sites if adjustment else None
        if sites is None or not kind:
            lack = self._lack(values, adjustment, 0 * self.cohort.person, " in two scans")
        elif kind == SAME_SITE:
            lack = self._lack(values, adjustment, sites, " in two scans at one site")
        else:
            lack = self._lack(values, adjustment, sites, " at two sites", across=True)
        drifts = pd.isna(lack) & self.drifting.get(name, False)
        return np.where(drifts, "people change over their visits, so these are no retest", lack)

    def _lack(
        self,
        values: np.ndarray,
        adjustment: Adjustment | None,
        sites: np.ndarray,
        where: str,
        *,
        across: bool = False,
    ) -> np.ndarray:
        measured = np.isfinite(values) & (adjustment.used[:, None] if adjustment else True)
        found = measured if self.found is None else measured & self.found

        def n_people(scans: np.ndarray) -> np.ndarray:
            counts = pd.DataFrame(scans).groupby([self.cohort.person, sites]).sum()
            most = (counts > 0).groupby(level=0).sum() if across else counts.groupby(level=0).max()
            return (most > bool(where)).sum().to_numpy()

        few, lack = f"fewer than {MIN_PEOPLE} people have it", np.full(values.shape[1], None)
        lack[2 * found.sum(axis=0) < measured.sum(axis=0)] = "it is doubtful in most scans"
        lack[n_people(found) < MIN_PEOPLE] = f"{few} found{where}"
        lack[n_people(measured) < MIN_PEOPLE] = f"{few} measured{where}"
        return lack
