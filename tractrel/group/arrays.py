"""A long table of profiles as arrays."""

import numpy as np
import pandas as pd

from tractrel.bids.scan import natural_key
from tractrel.statistics.cohort import BUNDLE_COLUMNS, SCAN_COLUMNS, Cohort, Profiles


def as_arrays(table: pd.DataFrame) -> tuple[Cohort, Profiles]:
    scans = table[SCAN_COLUMNS].drop_duplicates()
    order = sorted(
        range(len(scans)), key=lambda row: [natural_key(label) for label in scans.iloc[row]]
    )
    cohort = Cohort(scans.iloc[order].reset_index(drop=True))
    profiles = Profiles.empty(
        table[[*BUNDLE_COLUMNS, "scalar"]].drop_duplicates(), np.unique(table["node"]), len(scans)
    )
    profiles.insert(table, cohort.index_of(table))
    return cohort, profiles
