"""The group level on 100 and on 1,000 scans of 75 bundles, with three stages and two scalars.

The scans are noisy copies of a real scan's tables. Their streamlines are stubs, at one stage:
this measures how the cost grows with the cohort, and not what real bundles cost to compare.
"""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.common import BIN, WORK, rescan_file, run
from tractrel.bids.derivatives import participants_copy
from tractrel.bids.records import read_record
from tractrel.bids.scan import ScanId
from tractrel.geometry.bundle import Bundle
from tractrel.geometry.streamlines import Streamlines
from tractrel.io.bundle_files import BundleFile, write_bundles
from tractrel.io.files import write_json, write_text
from tractrel.io.tables import read_table, write_table

rng, record = np.random.default_rng(0), read_record(rescan_file("sub-canon_ses-1", "record.json"))


def noisy_copies(role: str) -> list[str]:
    table = read_table(record.file(role)).drop(columns=["mean_ad", "mean_rd"], errors="ignore")
    table = table[table["scalar"].isin(["fa", "md"])] if "scalar" in table else table
    measured, copies = [name for name in table if name.startswith(("mean", "volume", "length"))], []
    for _ in range(17):
        write_table(
            WORK / "copy.tsv",
            table.assign(
                **{name: table[name] * rng.normal(1, 0.05, len(table)) for name in measured}
            ),
        )
        copies.append((WORK / "copy.tsv").read_text())
    return copies


def write_cohort(folder: Path, n_people: int, tables: dict[str, list[str]]) -> None:
    shutil.rmtree(folder, ignore_errors=True)
    people = pd.DataFrame(
        {"participant_id": range(n_people), "group": np.resize(["a", "b"], n_people)}
    )
    write_table(participants_copy(folder), people)
    source = BundleFile(record.file("template:template:cleaned"))
    for scan in (ScanId(str(person), visit) for person in range(n_people) for visit in "12"):
        outputs = {role: f"{scan.stem}_{role.partition(':')[0]}.tsv" for role in tables}
        for role, copies in tables.items():
            text = copies[rng.integers(len(copies))].replace(
                "sub-canon\tses-1", f"sub-{scan.subject}\tses-{scan.session}"
            )
            write_text(folder / scan.folder / outputs[role], text)
        stubs = (
            (name, Bundle(Streamlines.of(rng.normal(0, 2, (4, 2, 3))), np.arange(4)))
            for name in source.names
        )
        outputs["template:template:cleaned"] = f"{scan.stem}_tractogram.trx"
        write_bundles(
            folder / scan.folder / outputs["template:template:cleaned"], stubs, source.grid
        )
        write_json(
            folder / scan.folder / f"{scan.stem}_record.json",
            record.content | {"Scan": vars(scan), "Outputs": outputs},
        )


costs = []
copies = {
    role: noisy_copies(role)
    for role in (
        f"{name}:template" for name in ("bundles", "profiles", "centroids", "cluster_quality")
    )
}
for n_scans in (100, 1000):
    folder = WORK / f"cohort{n_scans}"
    write_cohort(folder, n_scans // 2, copies)
    costs.append(
        run(
            BIN / "tractrel", WORK / "none", folder, "group", "--test", "group", "--nprocs", 1, "-v"
        )
    )
    print(
        f"{n_scans} scans: {costs[-1]}; page {(folder / 'group.html').stat().st_size / 1e6:.1f} MB",
        flush=True,
    )
print(f"Ratio of times: {costs[1].seconds / costs[0].seconds:.1f}")
