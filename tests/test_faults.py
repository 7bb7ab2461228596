"""Odd and broken input, and runs that are interrupted, repeated or concurrent."""

import json
import os
import resource
import shutil
import signal
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import pytest
from dipy.io.streamline import load_tractogram
from dipy.tracking.streamline import values_from_volume
from dipy.tracking.streamlinespeed import compress_streamlines

from tests import helpers
from tests.helpers import TRACTREL, needs_mrtrix, ramp_image, tables_in
from tractrel.geometry.volume import Volume


def test_odd_streamlines_are_counted_and_the_run_goes_on(study):
    lines = study.draw()
    holed = lines[0].copy()
    holed[3, 1] = np.nan
    study.add(
        "sub-a",
        [*lines, np.empty((0, 3)), lines[0][:1], holed, lines[0][:2], lines[0] + 300],
        extension="trx",
    )
    study.run()
    counts = study.record("sub-a")["Steps"]["label_template"]
    assert [counts[key] for key in ("Streamlines", "Unusable", "LeavingImage", "Labelled")] == [
        85,
        3,
        1,
        80,
    ]


def test_tiny_bundles_have_a_count_and_nothing_else(study):
    for count in range(4):
        lines = study.draw()
        study.add(f"sub-{count}", lines[:count] + lines[40:])
    study.run()
    rows = study.table("bundles", stage="cleaned", bundle="AF_L")
    assert rows["streamline_count"].tolist() == [0, 1, 2, 3]
    assert rows[["volume_mm3", "length_mm", "mean_fa"]].notna().sum(axis=1).tolist() == [0, 0, 0, 3]
    assert (
        study.table("pairs", bundle="AF_L", pair="between", participant_id_a="sub-0")["wdsc"] == 0
    ).all()


def test_direction_compression_and_voxel_order_change_nothing(study):
    lines, fa = study.draw(), ramp_image()
    study.add("sub-a_run-1", lines)
    study.add(
        "sub-a_run-2",
        [line[:: (-1) ** place] for place, line in enumerate(lines)],
        extension="trk.gz",
    )
    study.add("sub-a_run-3", compress_streamlines(lines, tol_error=0.1))
    sagittal = fa.affine[:, [1, 2, 0, 3]] @ np.diag([-1, 1, 1, 1])
    sagittal[1, 3] += 6 * (fa.data.shape[1] - 1)
    study.add("sub-a_run-4", lines, Volume(fa.data.transpose(1, 2, 0)[::-1], sagittal))
    study.run()
    means = study.table("profiles", stage="cleaned")["mean"].to_numpy().reshape(4, -1)
    for other, tolerance in zip(means[1:], (1e-5, 1e-3, 1e-5), strict=True):
        np.testing.assert_allclose(other, means[0], atol=tolerance)
    assert study.table("pairs", pair="within")["wdsc"].min() > 0.98


def test_dates_runs_and_missing_sessions(study):
    for stem in (
        "sub-001_ses-20200105",
        "sub-001_ses-20200301",
        "sub-1_ses-20210707",
        "sub-b_run-1",
        "sub-b_run-2",
        "sub-c",
    ):
        study.add(stem)
    (study.bids / "participants.tsv").write_text(
        "participant_id\tage\nsub-001\t30\nsub-1\t41\nsub-b\tn/a\n", "utf-8-sig"
    )
    study.run()
    assert len(study.table("pairs", stage="cleaned", bundle="AF_L", pair="within")) == 2
    icc = study.table("reliability", stage="cleaned", bundle="AF_L", measure="icc_11_length")
    assert (icc["n"].item(), icc["estimate"].notna().item()) == (4, True)
    assert "for lack of age: sub-b, sub-c" in study.group("--test", "age").err


@pytest.mark.parametrize(
    ("stems", "reason"),
    [
        (["sub-a_ses-1", "sub-a_ses-2"], "fewer than two people"),
        (["sub-a", "sub-b"], "no person has a repeat"),
        (["sub-a"], "fewer than two people"),
    ],
)
def test_the_smallest_studies_give_what_they_can(study, stems, reason):
    for stem in stems:
        study.add(stem)
    study.run()
    assert set(study.table("reliability", measure="icc_a1_fa")["note"]) == {reason}
    assert study.table("reliability", measure="wdsc_split_half")["estimate"].notna().all()


def test_bad_scans_fail_alone_and_leave_nothing_stale(study):
    for stem in ("sub-good", "sub-shifted"):
        study.add(stem)
    late = study.add("sub-cut", study.draw() * 40)
    study.run()
    late.write_bytes(late.read_bytes()[:-500])
    shifted = study.add("sub-shifted", [line + 90 for line in study.draw()])
    result = study.participant()
    assert result.code == 1
    assert "Traceback" not in result.err
    summary = result.err.split("2 of 3 scans failed")[1]
    assert f"{late}: cannot be read as TCK" in summary
    assert f"{shifted} does not lie on {shifted.parent}" in summary
    assert "sub-cut is left out" in study.group().err
    assert set(study.table("bundles")["participant_id"]) == {"sub-good"}


def test_only_what_a_change_touches_runs_again(study):
    study.add("sub-a")
    study.add("sub-b")
    study.run()
    assert "labelling" not in study.participant().err
    study.add("sub-b", study.draw(25))
    err = study.participant().err
    assert ("sub-a: labelling" in err, "sub-b: labelling" in err) == (False, True)
    assert "labelling" not in study.participant("--no-clean").err
    assert not list(study.out.glob("sub-*/dwi/*cleaned*"))
    assert study.group().code == 0
    assert study.table("bundles", bundle="AF_L")["streamline_count"].tolist() == [40, 25]
    # Another setting in the same work folder leaves these steps as they are.
    assert "labelling" in study.participant("--threshold-scale", 0.5).err
    assert "labelling" not in study.participant().err


def test_runs_that_were_merged_no_longer_count(study):
    for run in "12":
        study.add(f"sub-a_run-{run}")
    study.run()
    shutil.rmtree(study.bids / "sub-a")
    study.add("sub-a")
    study.run()
    assert study.table("scans")["state"].tolist() == ["done", "superseded", "superseded"]
    assert study.table("bundles")["run"].isna().all()


def test_results_under_another_atlas_are_compared_unpaired(study, tmp_path):
    for visit in "12":
        study.add(f"sub-a_ses-{visit}")
    study.run()
    first, study.out = study.out, tmp_path / "second"
    study.atlas = shutil.copytree(study.atlas, tmp_path / "other")
    (study.atlas / "AF_L.tck").rename(study.atlas / "arcuate.tck")
    study.run("--threshold-scale", 0.4)
    assert study.group("--compare-with", first).code == 0
    row = study.table("labeler_tests", stage="labelled", measure="mean_count").iloc[0]
    assert (row["labeler"], row["test"], row["n"]) == ("small:template", "unpaired", 4)
    assert row["mean_difference"] == pytest.approx(
        40 - study.table("bundles", stage="labelled")["streamline_count"].mean()
    )


def test_a_purged_work_folder_or_output_is_made_again(study):
    study.add("sub-a")
    study.run()
    before = tables_in(study.out)
    shutil.rmtree(study.out / "sub-a")
    for path in study.out.glob(".work/**/labelled.trx"):
        path.unlink()
    study.run()
    assert tables_in(study.out) == before


def test_scans_made_in_different_ways_are_not_pooled(study):
    study.add("sub-a")
    study.add("sub-b")
    study.run()
    assert study.participant("--participant-label", "b", "--threshold-scale", 0.5).code == 0
    result = study.group()
    assert result.code == 65
    assert "threshold_scale: 1.0 against 0.5" in result.err


def test_bundles_that_are_not_reported_still_compete(study, tmp_path):
    study.atlas = shutil.copytree(study.atlas, tmp_path / "atlas")
    lines = study.draw()
    helpers.write_streamlines(study.atlas / "twin.tck", helpers.Streamlines.of(lines[:10]))
    study.add("sub-a", lines)
    study.run("--bundles", "AF_L")
    rows = study.table("bundles", stage="labelled")
    assert rows["bundle"].tolist() == ["AF_L"]
    assert 0 < rows["streamline_count"].item() <= 30


def test_dry_run_explains_and_writes_nothing(study):
    path = study.add("sub-a")
    result = study.participant("--dry-run", "--no-clean")
    assert result.code == 0
    assert str(path) in result.out
    assert "skipped: --no-clean" in result.out
    assert not study.out.exists()


@pytest.mark.parametrize(
    ("options", "code", "words"),
    [
        (["--participant-label", "zz"], 18, "sub-zz"),
        (["--session-label", "9"], 18, "ses-9"),
        (["--nprocs", "0"], 64, "--nprocs"),
        (["--bundles", "AF_l"], 64, "Try AF_L"),
        (["--participant-label", "../a"], 64, "not a BIDS label"),
        (["--atlas", "nowhere"], 66, "no such atlas"),
        (["--derivatives", "nowhere"], 66, "no such folder"),
    ],
)
def test_mistakes_have_their_exit_codes(study, options, code, words):
    study.add("sub-a")
    result = study.participant(*options)
    assert (result.code, words in result.err) == (code, True)


def test_inputs_are_never_in_harms_way(study, tmp_path):
    study.add("sub-a")
    (tmp_path / "link").symlink_to(study.bids)
    for out in (
        study.bids,
        study.bids / "sub-a",
        tmp_path,
        tmp_path / "link",
        helpers.describe(tmp_path / "other"),
    ):
        assert study.participant(out=out).code == 73
    assert study.participant("-w", study.bids / "work").code == 73
    assert study.participant(out=study.bids / "derivatives/tractrel").code == 0
    assert study.group().code == 66


def test_a_record_cannot_point_outside_its_folder(study, tmp_path):
    study.add("sub-a")
    study.run()
    (tmp_path / "precious").touch()
    record = study.record("sub-a")
    record["Outputs"]["old"] = "../../../precious"
    (study.out / "sub-a/dwi/sub-a_record.json").write_text(json.dumps(record))
    assert "has been altered" in study.participant().err
    assert (tmp_path / "precious").exists()


@needs_mrtrix
def test_exported_bundles_lie_on_their_fa_in_other_tools(study, tmp_path):
    fa = next(study.add("sub-a").parent.glob("*fa_dwimap*"))
    study.run("--export-bundles", "tck")
    expected = study.table("bundles", stage="cleaned", bundle="AF_L")["mean_fa"].item()
    helpers.mrtrix(
        "tcksample",
        next(study.out.glob("sub-a/dwi/*bundle-AFL_desc-cleaned*.tck")),
        fa,
        tmp_path / "fa.txt",
        "-stat_tck",
        "mean",
    )
    assert np.loadtxt(tmp_path / "fa.txt").mean() == pytest.approx(expected, abs=1e-3)
    study.run("--export-bundles", "trk")
    theirs = load_tractogram(
        str(next(study.out.glob("sub-a/dwi/*bundle-AFL_desc-cleaned*.trk"))), str(fa)
    )
    values = values_from_volume(ramp_image().data, theirs.streamlines, ramp_image().affine)
    assert np.mean(values) == pytest.approx(expected, abs=1e-3)


def test_a_write_that_fails_is_a_failure_and_the_same_command_resumes(study, tmp_path):
    study.add("sub-a", study.draw(200))
    assert study.participant(out=tmp_path / "whole").code == 0
    done = helpers.in_subprocess(
        *study.words(), preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (200_000,) * 2)
    )
    assert done.returncode == 1
    assert "cannot be written" in done.stderr
    assert "Done" not in done.stderr
    assert study.participant().code == 0
    assert tables_in(study.out) == tables_in(tmp_path / "whole")


def start(words, **options):
    return subprocess.Popen(
        [TRACTREL, *map(str, words)],
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        **options,
    )


def test_a_run_killed_five_times_gives_the_same_tables(study, tmp_path):
    for label in "ab":
        study.add(f"sub-{label}", study.draw(300))
    assert study.participant(out=tmp_path / "whole").code == 0
    for moment in ("registering", "labelling", "cleaning", "measuring", "writing the outputs"):
        with start(study.words("-v")) as process:
            assert any(moment in line for line in process.stderr)
            time.sleep(0.01)
            os.killpg(process.pid, signal.SIGKILL)
    assert study.participant().code == 0
    assert tables_in(study.out) == tables_in(tmp_path / "whole")


@pytest.mark.skipif(sys.platform != "linux", reason="finds the workers through /proc")
def test_a_killed_worker_ends_the_run_with_a_failure(study):
    study.add("sub-a", study.draw(300))
    with start(study.words("--nprocs", 2)) as process:
        assert any("registering" in line for line in process.stderr)
        for child in (
            helpers.Path(f"/proc/{process.pid}/task/{process.pid}/children").read_text().split()
        ):
            if "spawn_main" in helpers.Path(f"/proc/{child}/cmdline").read_text():
                os.kill(int(child), signal.SIGKILL)
        assert "was killed" in process.communicate(timeout=120)[1]
    assert process.returncode == 1


def test_eight_jobs_share_an_output_folder_and_a_cold_cache(study, tmp_path):
    for label in range(8):
        study.add(f"sub-{label}")
    cold = os.environ | {"TRACTREL_CACHE": str(tmp_path / "cache")}
    jobs = [start(study.words("--participant-label", label), env=cold) for label in range(8)]
    messages = [job.communicate()[1] for job in jobs]
    assert [job.returncode for job in jobs] == [0] * 8, messages
    assert sum("Preparing the atlas" in text for text in messages) == 1
    assert study.participant(out=tmp_path / "serial").code == 0
    assert tables_in(study.out) == tables_in(tmp_path / "serial")


@pytest.fixture
def two_sites(tmp_path, small_atlas, rng):
    sites = [helpers.SmallStudy(tmp_path / name, small_atlas) for name in ("north", "south")]
    for shift, site in enumerate(sites):
        for label in range(4):
            fa = ramp_image()
            site.add(f"sub-{label}", fa=fa.with_data(fa.data + 0.2 * shift + rng.normal(0, 0.01)))
        groups = ["a", "a", "a", "b"] if shift else ["a", "b", "b", "b"]
        pd.DataFrame({"participant_id": range(4), "group": groups}).to_csv(
            site.bids / "participants.tsv", sep="\t", index=False
        )
        site.run()
    return sites


def test_sites_merge_from_their_tables_alone(two_sites, tmp_path):
    north, south = two_sites
    assert north.group("--merge", south.out, "--test", "group").code == 0
    whole = north.table("profile_tests")
    assert whole["p_fwe"].min() > 0.05
    assert north.table("site_effects", measure="fa")["site_share"].min() > 0.9
    assert north.table("scans")["participant_id"].tolist()[3:5] == ["north:sub-3", "south:sub-0"]

    (tmp_path / "some.tsv").write_text(
        "participant_id\tgroup\n" + "".join(f"north:{n}\t{'ab'[n % 2]}\n" for n in range(4))
    )
    options = ("--participants", tmp_path / "some.tsv", "--test", "group", "--bundles", "AF_L")
    assert north.group("--merge", south.out, *options).code == 0
    tested = north.table("profile_tests")
    assert (set(tested["bundle"]), tested["n"].max()) == ({"AF_L"}, 4)
    assert "itself a merge" in south.group("--merge", north.out / "group").err

    sent = [
        shutil.copytree(site.out / "group", tmp_path / "sent" / site.out.parent.name)
        for site in two_sites
        if site.group().code == 0
    ]
    pooled = tmp_path / "pooled"
    result = helpers.tractrel(
        pooled, pooled, "group", "--nprocs", 1, "--merge", *sent, "--test", "group"
    )
    assert result.code == 0, result.err
    pd.testing.assert_frame_equal(helpers.table(pooled / "group/profile_tests.tsv"), whole)

    south.atlas = shutil.copytree(south.atlas, tmp_path / "other")
    (south.atlas / "CST_R.tck").unlink()
    assert south.participant().code == 0
    result = north.group("--merge", south.out)
    assert (result.code, "\n  atlas: " in result.err) == (65, True)


def test_a_plugin_file_is_used_or_refused(study, tmp_path):
    study.add("sub-a")
    for name, code in (("Linear", 0), ("SLURMGraph", 64), ("Nonesuch", 64)):
        (tmp_path / "plugin.yml").write_text(f"plugin: {name}")
        assert study.participant("--use-plugin", tmp_path / "plugin.yml").code == code
