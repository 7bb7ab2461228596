import json
import shutil

import numpy as np
import pytest
from dipy.io.streamline import load_tractogram
from dipy.tracking.streamline import values_from_volume
from dipy.tracking.streamlinespeed import compress_streamlines

from tests import helpers
from tests.helpers import needs_mrtrix, ramp_image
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
    assert rows["verdict"].tolist() == ["absent", "absent", "absent", "doubtful"]
    overlap = study.table("pairs", bundle="AF_L", pair="between", participant_id_a="sub-0")["wdsc"]
    assert (len(overlap) > 0, overlap.notna().any()) == (True, False)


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
    assert "Left out: 2 of 3 scans. sub-cut, sub-shifted" in study.group().err
    assert set(study.table("bundles")["participant_id"]) == {"sub-good"}


def test_bundles_that_are_not_reported_still_compete(study, tmp_path):
    study.atlas = shutil.copytree(study.atlas, tmp_path / "atlas")
    lines = study.draw()
    lines[:10] = [line + np.array([0, 0, 6]) for line in lines[:10]]
    study.add("sub-a", lines)
    study.run("--bundles", "AF_L", "--no-anatomy")
    assert study.table("bundles", stage="labelled")["streamline_count"].item() == 40
    helpers.write_streamlines(study.atlas / "neighbour.tck", helpers.Streamlines.of(lines[:10]))
    study.run("--bundles", "AF_L", "--no-anatomy", "--replace")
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
    # Records are read before any scan starts, so this is bad data, and no failed scan.
    result = study.participant()
    assert (result.code, "has been altered" in result.err) == (65, True)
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
    study.run("--export-bundles", "trk", "--replace")
    theirs = load_tractogram(
        str(next(study.out.glob("sub-a/dwi/*bundle-AFL_desc-cleaned*.trk"))), str(fa)
    )
    values = values_from_volume(ramp_image().data, theirs.streamlines, ramp_image().affine)
    assert np.mean(values) == pytest.approx(expected, abs=1e-3)
