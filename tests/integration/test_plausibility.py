import json

import numpy as np
import pytest
from sklearn.metrics import roc_auc_score

import tractrel
from tests import helpers
from tests.helpers import MNI, needs_mrtrix, table
from tests.phantom import draw_phantom, rotated
from tractrel.geometry.streamlines import Streamlines
from tractrel.io.images import write_volume
from tractrel.steps.filter import randomized_sift
from tractrel.steps.filter.science import votes


def test_without_mrtrix_the_options_say_so_at_once(study, monkeypatch):
    study.add("sub-a")
    monkeypatch.setenv("PATH", "")
    for options in (("--plausibility", "rsift"), ("--tracker", "mrtrix")):
        result = study.participant(*options)
        assert (result.code, "needs MRtrix3" in result.err, study.out.exists()) == (66, True, False)
    assert study.participant().code == 0


@pytest.fixture(scope="module")
def phantom():
    return draw_phantom(np.random.default_rng(0), 12, 60)


@needs_mrtrix
def test_a_subsets_votes_are_those_of_tcksift_by_hand(phantom, tmp_path, rng, monkeypatch):
    lines = np.r_[phantom[0], rotated(phantom[0], 2000, rng)]
    members = next(votes.deal_subsets(len(lines), 1, 1, 0)).members
    write_volume(tmp_path / "fod.nii.gz", phantom[1])
    tractrel.save_streamlines(lines[members], tmp_path / "in.tck")
    monkeypatch.setenv("MRTRIX_RNG_SEED", "1")
    helpers.mrtrix(
        "tcksift",
        *(tmp_path / name for name in ("in.tck", "fod.nii.gz", "out.tck")),
        "-nthreads",
        0,
    )
    kept = randomized_sift.sift_keeps(
        Streamlines.of(lines), members, tmp_path / "fod.nii.gz", tmp_path
    )
    assert 0 < kept.mean() < 1
    np.testing.assert_array_equal(
        lines[members[kept]], list(tractrel.load_streamlines(tmp_path / "out.tck"))
    )


@needs_mrtrix
def test_rsift_resumes_filters_and_teaches_the_classifier(
    phantom, study, tmp_path, rng, monkeypatch
):
    truth, fod = phantom
    lines = [np.empty((0, 3)), *truth, *rotated(truth, 2000, rng)]
    folder = study.add("sub-a", lines, extension="trx").parent
    write_volume(folder / f"sub-a_space-{MNI}_model-csd_param-fod_dwimap.nii.gz", fod)
    study.atlas = tmp_path / "phantom"
    tractrel.save_streamlines(truth[:60], study.atlas / "true.tck")
    options, calls, real = (
        ("--plausibility", "rsift", "--rsift-tau", 2, "--no-fill", "--no-clean"),
        [],
        randomized_sift.sift_keeps,
    )

    def failing_once(*arguments):
        calls.append(len(arguments[1]))
        if len(calls) == 4:
            raise OSError("No space left on device")
        return real(*arguments)

    monkeypatch.setattr(randomized_sift, "sift_keeps", failing_once)
    assert study.participant(*options).code == 1
    study.run(*options)
    sizes = study.record("sub-a")["Steps"]["plausibility"]["SubsetSizes"]
    assert len(calls) == 2 * (2 ** len(sizes) - 1) + 1
    scores = table(study.out / "sub-a/dwi/sub-a_desc-streamlines_plausibility.tsv")
    assert (len(scores), scores["acceptance"].isna().tolist().index(True)) == (len(lines), 0)
    assert roc_auc_score(np.arange(len(lines) - 1) < len(truth), scores["acceptance"][1:]) > 0.8

    before = study.table("bundles")["streamline_count"].item()
    study.run(*options, "--min-acceptance", 1, "--replace")
    assert study.table("bundles")["streamline_count"].item() < before
    assert len(calls) == 2 * (2 ** len(sizes) - 1) + 1

    assert helpers.tools("classifier", study.out, tmp_path / "net.npz", "--steps", 200).code == 0
    monkeypatch.setenv("PATH", "")
    study.run(
        "--plausibility",
        "classifier",
        "--classifier",
        tmp_path / "net.npz",
        "--no-fill",
        "--replace",
    )
    scores = table(study.out / "sub-a/dwi/sub-a_desc-streamlines_plausibility.tsv")
    assert roc_auc_score(np.arange(len(lines) - 1) < len(truth), scores["acceptance"][1:]) > 0.8
    assert "classifier" in json.dumps(study.record("sub-a")["Parameters"]["models"])
