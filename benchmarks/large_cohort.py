"""The group level on 100 and on 1,000 scans of 75 bundles.

The scans are copies of two real scans' results, thinned to 12 streamlines a bundle: this
measures how the cost grows with the cohort, and not the cost of real bundles.
"""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.common import BIN, WORK, rescan_file, run
from tractrel.bids.records import read_record
from tractrel.bids.scan import ScanId
from tractrel.io.bundle_files import BundleFile, write_bundles
from tractrel.io.files import link_file, write_json
from tractrel.io.tables import read_table, write_table

rng = np.random.default_rng(0)


def write_cohort(folder: Path, n_people: int) -> None:
    shutil.rmtree(folder, ignore_errors=True)
    people = pd.DataFrame(
        {"participant_id": range(n_people), "group": np.resize(["a", "b"], n_people)}
    )
    write_table(folder / "sourcedata/participants.tsv", people)
    for visit in "12":
        record = read_record(rescan_file(f"sub-canon_ses-{visit}", "record.json"))
        source, thinned = (
            BundleFile(record.file("template:template:cleaned")),
            folder / "sourcedata/thinned.trx",
        )
        write_bundles(
            thinned, ((name, source.read(name)[:12]) for name in source.names), source.grid
        )
        tables = {
            role: read_table(record.file(role)).query("stage == 'cleaned'")
            for role in ("bundles:template", "profiles:template", "centroids:template")
        }
        for person in range(n_people):
            scan = ScanId(str(person), visit)
            outputs = {role: f"{scan.stem}_{role.partition(':')[0]}.tsv" for role in tables}
            for role, table in tables.items():
                noisy = {
                    name: table[name] * rng.normal(1, 0.05, len(table))
                    for name in table
                    if name.startswith(("mean", "volume", "length"))
                }
                write_table(
                    folder / scan.folder / outputs[role], table.assign(**scan.columns, **noisy)
                )
            outputs["template:template:cleaned"] = f"{scan.stem}_tractogram.trx"
            link_file(thinned, folder / scan.folder / outputs["template:template:cleaned"])
            write_json(
                folder / scan.folder / f"{scan.stem}_record.json",
                record.content | {"Scan": vars(scan), "Outputs": outputs},
            )


costs = []
for n_scans in (100, 1000):
    folder = WORK / f"cohort{n_scans}"
    write_cohort(folder, n_scans // 2)
    costs.append(
        run(BIN / "tractrel", WORK / "none", folder, "group", "--test", "group", "--nprocs", 1)
    )
    print(
        f"{n_scans} scans: {costs[-1]}; page {(folder / 'group.html').stat().st_size / 1e6:.1f} MB",
        flush=True,
    )
print(f"Ratio of times: {costs[1].seconds / costs[0].seconds:.1f}")
