"""False differences in FA and MD, where patients differ only in the size of their ventricles.

Usage: python -m benchmarks.ventricles [OUT_DIR...]   (another release's runs on the same dataset)
"""

import sys
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

from benchmarks.common import TWENTY, WORK, data, show
from benchmarks.patient_scans import Healthy, by_person, run_people, write_people
from tests.helpers import table
from tests.patients import FREE_WATER, Push, ventricles
from tractrel.derivatives.records import Record

FOLDER = WORK / "ventricles"
RADII_MM = {"control": 3, "patient": 9}  # both are resampled, which lowers FA a little


def write_study(bids: Path) -> None:
    rng = np.random.default_rng(0)
    for number, dwi in enumerate(sorted(data("rescan").glob("sub-*/ses-[12]/dwi/*_dwi.nii.gz"))):
        healthy = Healthy.read(dwi)
        for group, radius_mm in RADII_MM.items():
            push = Push.of(healthy.series.brain, map(healthy.place, ventricles()), radius_mm)
            write_people(bids, {f"{group}{number}": healthy.series.pushed(push, FREE_WATER, rng)})


def false_differences(records: Mapping[str, Record], scalar: str) -> pd.Series:
    """Each patient is compared with the control that was made of the same scan. MD is in µm²/ms."""
    profiles = {
        name: table(record.file("profiles:template"))
        .query("stage == 'cleaned' and scalar == @scalar", local_dict={"scalar": scalar})
        .set_index(["bundle", "node"])["mean"]
        * (1000 if scalar == "md" else 1)
        for name, record in records.items()
    }
    pairs = [(name, name.replace("patient", "control")) for name in records if "patient" in name]
    changes = pd.concat([profiles[a] - profiles[b] for a, b in pairs], axis=1)
    changes = changes[changes.count(axis=1) >= len(pairs) / 2]
    means, p = changes.mean(axis=1), stats.ttest_1samp(changes, 0, axis=1, nan_policy="omit").pvalue
    found = {
        f"{group}s' bundles found": np.mean(
            [
                record.verdicts("template")[bundle]["Verdict"] == "found"
                for name, record in records.items()
                for bundle in TWENTY
                if group in name
            ]
        )
        for group in RADII_MM
    }
    return pd.Series(
        {
            "nodes compared": len(means),
            "mean absolute difference": means.abs().mean(),
            "largest": means.abs().max(),
            "share of nodes over 0.05": (means.abs() > 0.05).mean(),
            "share at a false discovery rate of 0.05": (
                stats.false_discovery_control(p) < 0.05
            ).mean(),
            **found,
        }
    )


if __name__ == "__main__":
    if not (FOLDER / "bids").exists():
        write_study(FOLDER / "bids")
    runs = {"this": run_people(FOLDER / "bids", FOLDER / "out")}
    runs |= {word: by_person(Path(word)) for word in sys.argv[1:]}
    for scalar in ("fa", "md"):
        print(scalar)
        show(pd.DataFrame({name: false_differences(own, scalar) for name, own in runs.items()}), 4)
