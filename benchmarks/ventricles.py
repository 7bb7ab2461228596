"""False differences in FA and MD, where patients differ only in the size of their ventricles.

Usage: python -m benchmarks.ventricles [OUT_DIR...]   (another release's runs on the same dataset)
       python -m benchmarks.ventricles sizes          (how well ever larger ones are followed)
"""

import sys
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

from benchmarks.common import TWENTY, WORK, data, show
from benchmarks.fluid import profiles_along
from benchmarks.patient_scans import Healthy, by_person, run_people, write_people
from benchmarks.patients import SCANS, bundle_of, followed
from tests.helpers import table
from tests.patients import FREE_WATER, Push, ventricles
from tractrel.derivatives.records import Record
from tractrel.geometry.warp import Warp
from tractrel.inputs.bids.scan import SCALAR
from tractrel.inputs.checks.science.values import measured
from tractrel.io.images import read_volume
from tractrel.io.itk_transforms import read_warp

FOLDER = WORK / "ventricles"
RADII_MM = {"control": 3, "patient": 9}  # both are resampled, which lowers FA a little
SIZES_MM = (9, 12, 15)
_MAPS = ("fa", "md")


def _scans() -> list[Path]:
    return sorted(data("rescan").glob("sub-*/ses-[12]/dwi/*_dwi.nii.gz"))


def write_study(bids: Path) -> None:
    rng = np.random.default_rng(0)
    for number, dwi in enumerate(_scans()):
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


def floor(records: Mapping[str, Record]) -> pd.Series:
    """The mean absolute difference along the control's own bundles, moved as their tissue was."""
    changes = []
    for number, dwi in enumerate(_scans()):
        healthy, pair = Healthy.read(dwi), [records[f"{group}{number}"] for group in RADII_MM]
        cores = list(map(healthy.place, ventricles()))
        first, second = (Push.of(healthy.series.brain, cores, r).back for r in RADII_MM.values())
        ways = (Warp(), Warp()), (first.then(second.inverse()), second.then(first.inverse()))
        warp = read_warp(next(pair[0].file("scalar:fa").parent.glob("*to-dwi*.h5")))
        lines = {name: own for name in TWENTY if len(own := bundle_of(pair[0], name)) > 2}
        before, after = (
            profiles_along(
                {name: forth.move(own) for name, own in lines.items()},
                back.then(warp),
                {name: measured(name, read_volume(record.file(SCALAR + name))) for name in _MAPS},
            )
            for record, (forth, back) in zip(pair, ways, strict=True)
        )
        changes.append(after - before)
    return pd.concat(changes, axis=1).mean(axis=1).abs().groupby(level=[1, 2]).mean()


def sizes(scan: str) -> pd.DataFrame:
    healthy, folder, rng = Healthy.read(data(SCANS[scan])), FOLDER / scan, np.random.default_rng(0)
    people, cores = {"healthy": healthy.series}, list(map(healthy.place, ventricles()))
    for radius_mm in SIZES_MM:
        push = Push.of(healthy.series.brain, cores, radius_mm)
        people[f"tube{radius_mm}"] = healthy.series.pushed(push, FREE_WATER, rng)
    if not (folder / "bids").exists():
        write_people(folder / "bids", people)
    records, rows = run_people(folder / "bids", folder / "out"), {}
    for name, series in people.items():
        verdicts = [own["Verdict"] for own in records[name].verdicts("template").values()]
        rows[name] = {
            "found": verdicts.count("found"),
            "partly out of view": verdicts.count(None),
            "most moved": followed(records["healthy"], records[name], series).iloc[:3].mean(),
            "deflated, ml": records[name].facts("register")["DeflatedMl"],
        }
    return pd.DataFrame.from_dict(rows, orient="index")


if __name__ == "__main__" and sys.argv[1:] == ["sizes"]:
    show(pd.concat({scan: sizes(scan) for scan in SCANS}), 2)
elif __name__ == "__main__":
    if not (FOLDER / "bids").exists():
        write_study(FOLDER / "bids")
    runs = {"this": run_people(FOLDER / "bids", FOLDER / "out")}
    runs |= {word: by_person(Path(word)) for word in sys.argv[1:]}
    for scalar in _MAPS:
        print(scalar)
        show(pd.DataFrame({name: false_differences(own, scalar) for name, own in runs.items()}), 4)
    show(floor(runs["this"]), 4)
