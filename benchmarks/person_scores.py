"""One person against controls, on three real tables.

For false findings, a random fifth of the controls is scored as patients, 100 times.

Usage: python -m benchmarks.person_scores
"""

import numpy as np
import pandas as pd
from sklearn.metrics import roc_auc_score

from benchmarks.common import data, show
from tractrel.derivatives.analysis import Analysis
from tractrel.derivatives.people_tables import PeopleTables
from tractrel.group.design.gathering import gather_variables
from tractrel.group.load.foreign_profiles import read_foreign_profiles
from tractrel.group.load.screening import screen_profiles
from tractrel.group.tests.person_scores import Scored
from tractrel.statistics.tests import normative

STUDIES = {"detect": "Group=0", "ms": "case=0", "als": "class=CTRL"}
rng, rows = np.random.default_rng(0), {}


def held_out_p(values: np.ndarray) -> np.ndarray:
    is_control = rng.permutation(len(values)) >= len(values) // 5
    score = normative.distances(values, np.ones((len(values), 1)), is_control)
    return normative.rank_p(score, score[is_control], is_control)[~is_control]


for name, controls in STUDIES.items():
    folder = data("profiles") / name
    cohort, profiles, _ = read_foreign_profiles(folder / "nodes.csv.gz")
    screen_profiles(cohort, profiles, ())
    people = [(cohort.scans, PeopleTables(folder / "subjects.csv"))]
    scored = Scored(cohort, gather_variables(cohort.scans, people, Analysis(controls=controls)))
    scores, is_control = scored.tables(profiles)["person_scores"], scored.is_control
    means = normative.segment_means(profiles.mean[scored.rows], is_control)[0][is_control]
    p = np.concatenate([held_out_p(means.reshape(len(means), -1)) for _ in range(100)])
    rows[name] = {
        "controls": is_control.sum(),
        "patients": (~is_control).sum(),
        "AUC": roc_auc_score(~is_control, scores["score"]),
        "patients flagged, %": 100 * (scores["p"][~is_control] <= 0.05).mean(),
        "held-out controls flagged, %": 100 * (p <= 0.05).mean(),
    }
show(pd.DataFrame(rows).T, 2)

folder, aucs = data("profiles") / "als", {}
cohort, profiles, _ = read_foreign_profiles(folder / "nodes.csv.gz")
people = [(cohort.scans, PeopleTables(folder / "subjects.csv"))]
for covariates in ((), ("age",), ("age", "gender")):
    analysis = Analysis(controls=STUDIES["als"], covariates=covariates)
    scored = Scored(cohort, gather_variables(cohort.scans, people, analysis))
    table = scored.centiles(profiles.averaged()).query("scalar == 'fa'")
    aucs[", ".join(covariates) or "none"] = {
        side: roc_auc_score(own["control"], own["centile"])
        for side in ("Right", "Left")
        for own in [table[table["bundle"] == f"{side} Corticospinal"]]
    }
print("als: the AUC of the corticospinal tracts' centiles of FA, by covariates")
show(pd.DataFrame(aucs).T, 2)
