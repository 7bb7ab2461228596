"""The group level with a test, on many scans whose bundles are real and of full size.

The scans are copies of the rescans, with noise on their tables. Ten more then join the study.

Usage: python -m benchmarks.large_cohort [N_SCANS...]
"""

import shutil
import sys
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.common import BIN, ONE_CPU, RESCAN, WORK, group_table, rescan_file, run, timed
from tests.browser import Browser
from tests.helpers import copy_scan
from tractrel.derivatives.people_tables import participants_copy
from tractrel.derivatives.records import read_records
from tractrel.inputs.bids.scan import ScanId
from tractrel.io.tables.tsv import write_table

NEWCOMERS = 10
rng = np.random.default_rng(0)


def add_scans(folder: Path, first: int, end: int) -> None:
    people = {"participant_id": range(end // 2), "group": np.resize(list("aabbbba"), end // 2)}
    write_table(participants_copy(folder), pd.DataFrame(people))
    records = [record for record in read_records(RESCAN) if record.scan.session in "12"]
    for place in range(first, end):
        record = records[place % len(records)]
        copy_scan(record, ScanId(str(place // 2), record.scan.session), folder, rng)


def report(out: Path, n_scans: int) -> None:
    jobs = set(out.glob("logs/work/steps/group/compare_*"))
    cost = run(*ONE_CPU, BIN / "tractrel", WORK / "none", out, "group", "--test", "group", "-v")
    n_jobs = len(set(out.glob("logs/work/steps/group/compare_*")) - jobs)
    n_pairs, page_mb = len(group_table(out, "pairs")), (out / "group.html").stat().st_size / 1e6
    browser = Browser()
    seconds = timed(browser.open, out / "group.html")[0]
    browser.driver.quit()
    print(f"{n_scans} scans, {n_pairs:,} pairs of bundles, {n_jobs} jobs run: {cost}", end="; ")
    print(f"the page has {page_mb:.1f} MB, and opens in {seconds:.1f} s", flush=True)


rescan_file("sub-canon_ses-1", "record.json")
for n_scans in map(int, sys.argv[1:] or (100, 1000)):
    shutil.rmtree(out := WORK / f"cohort{n_scans}", ignore_errors=True)
    for first, end in ((0, n_scans), (n_scans, n_scans + NEWCOMERS)):
        add_scans(out, first, end)
        report(out, end)
