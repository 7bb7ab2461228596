"""The group level with a test, on 20 and on 100 scans whose bundles are real and of full size.

The scans are copies of the rescans, with noise on their tables.

Usage: python -m benchmarks.large_cohort [N_SCANS...]
"""

import shutil
import sys
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.common import BIN, ONE_CPU, RESCAN, WORK, group_table, rescan_file, run
from tractrel.bids.scan import ScanId
from tractrel.io.digests import digest_of
from tractrel.io.files import link_file, write_json
from tractrel.io.tables import read_table, write_table
from tractrel.outputs.people_tables import participants_copy
from tractrel.outputs.records import Record, read_records, seal_of

rng = np.random.default_rng(0)


def copy_scan(record: Record, scan: ScanId, folder: Path) -> None:
    outputs = {}
    for role in record.outputs:
        source = record.file(role)
        target = folder / source.name.replace(record.scan.stem, scan.stem)
        outputs[role] = target.name
        if source.suffix != ".tsv":
            link_file(source, target)
            continue
        table = read_table(source).assign(**scan.columns)
        for name in table.filter(regex="^(mean|volume|length)"):
            table[name] *= rng.normal(1, 0.02, len(table))
        write_table(target, table)
    files = {name: digest_of(folder / name) for name in outputs.values()}
    content = record.content | {"Scan": vars(scan), "Outputs": outputs, "Files": files}
    write_json(folder / f"{scan.stem}_record.json", content | {"Seal": seal_of(content)})


def write_cohort(folder: Path, n_people: int) -> None:
    shutil.rmtree(folder, ignore_errors=True)
    people = {"participant_id": range(n_people), "group": np.resize(list("aabbbba"), n_people)}
    write_table(participants_copy(folder), pd.DataFrame(people))
    records = [record for record in read_records(RESCAN) if record.scan.session in "12"]
    for place in range(2 * n_people):
        record = records[place % len(records)]
        scan = ScanId(str(place // 2), record.scan.session)
        copy_scan(record, scan, folder / scan.folder)


rescan_file("sub-canon_ses-1", "record.json")
for n_scans in map(int, sys.argv[1:] or (20, 100)):
    out = WORK / f"cohort{n_scans}"
    write_cohort(out, n_scans // 2)
    cost = run(*ONE_CPU, BIN / "tractrel", WORK / "none", out, "group", "--test", "group", "-v")
    n_pairs, page_mb = len(group_table(out, "pairs")), (out / "group.html").stat().st_size / 1e6
    print(
        f"{n_scans} scans, {n_pairs:,} pairs of bundles: {cost}; page {page_mb:.1f} MB", flush=True
    )
