"""Newcomers to a finished study cost their own work, and give what a fresh run gives."""

import os
import shutil

from tests.helpers import copy_scan, table
from tractrel.derivatives.records import read_records
from tractrel.group.reliability import pairs
from tractrel.inputs.bids.scan import ScanId
from tractrel.io import digests


def test_a_newcomer_costs_few_comparisons_and_no_second_reading(study, rng, monkeypatch):
    study.add("sub-a_ses-1")
    assert study.participant("--no-clean", "--track-bundles", "never").code == 0
    (record,), steps = read_records(study.out), study.out / "logs/work/steps/group"
    for number in range(29):
        copy_scan(record, ScanId(str(number), "1"), study.out, rng, shutil.copyfile)
    assert study.group("--nprocs", 1).code == 0
    before = {path: path.stat().st_mtime_ns for path in steps.glob("compare_*/pairs.tsv")}

    copy_scan(record, ScanId("new", "1"), study.out, rng, shutil.copyfile)
    read, damage = [], digests.damage
    monkeypatch.setattr(digests, "damage", lambda *a: read.append(a[0].name) or damage(*a))
    assert study.group("--nprocs", 1).code == 0
    assert {name.split("_")[0] for name in read if name.startswith("sub-")} == {"sub-new"}
    assert len(before) >= 6
    assert {path: path.stat().st_mtime_ns for path in before} == before
    assert 1 <= len(set(steps.glob("compare_*/pairs.tsv")) - before.keys()) <= 3

    grown = table(study.out / "group/pairs.tsv")
    assert grown["participant_id_a"].nunique() == 31
    assert study.group("--nprocs", 1, "-w", study.out.with_name("fresh")).code == 0
    assert table(study.out / "group/pairs.tsv").equals(grown)

    # A file that was checked is read again once it changes, even if it keeps its size and time.
    path = next(study.out.glob("sub-7/*/dwi/*_footprints.zip"))
    status = path.stat()
    path.write_bytes(path.read_bytes()[::-1])
    os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))
    assert f"{path}: has been changed" in study.group("--nprocs", 1).err


def test_a_large_study_compares_everyone_only_at_the_tested_stage(study, rng, monkeypatch):
    study.add("sub-a_ses-1")
    assert study.participant("--no-fill", "--track-bundles", "never").code == 0
    (record,) = read_records(study.out)
    for number in range(19):
        copy_scan(record, ScanId(str(number), "1"), study.out, rng)

    def compared(*options):
        assert study.group("--nprocs", 1, *options).code == 0
        rows = table(study.out / "group/pairs.tsv")
        return rows, rows.groupby("stage")["participant_id_a"].nunique()

    in_full, n_people = compared()
    assert n_people.to_dict() == {"labelled": 20, "cleaned": 20}
    monkeypatch.setattr(pairs, "PEOPLE_AT_EVERY_STAGE", 6)
    for tested, other in (("cleaned", "labelled"), ("labelled", "cleaned")):
        rows, n_people = compared("--stage", tested)
        assert n_people[tested] == 20
        assert 6 <= n_people[other] <= 10
        assert len(rows.merge(in_full)) == len(rows)
