"""Randomized SIFT, its classifier, and tracking with MRtrix3."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.metrics import roc_auc_score

import tractrel
from tests import helpers
from tests.helpers import MNI, needs_mrtrix, table
from tests.phantom import draw_phantom, rotated
from tractrel.geometry.streamlines import Streamlines
from tractrel.io.images import write_volume
from tractrel.plausibility import votes
from tractrel.plausibility.learning import Examples, assign_folds, train_classifier
from tractrel.workflows.steps import randomized_sift


@given(st.integers(16, 500), st.integers(0, 4), st.integers(1, 5))
def test_every_streamline_gets_exactly_its_votes(n, halvings, tau):
    subsets = [subset.members for subset in votes.deal_subsets(n, halvings, tau, 0)]
    assert (np.bincount(np.concatenate(subsets)) == tau).all()
    assert all(len(set(members)) == len(members) >= n // 2**halvings for members in subsets)


def test_sizes_and_classes_are_the_papers():
    assert votes.supported_halvings(10_000_000, 250_000) == 5
    assert [votes.CLASSES[c] for c in votes.classes_of(np.array([0, 0.05, 1]))] == [
        "implausible",
        "inconclusive",
        "plausible",
    ]


def test_no_person_is_on_both_sides_of_a_fold(rng):
    person = rng.integers(0, 12, 500)
    folds = assign_folds(person, rng)
    assert len(set(folds)) == 5
    assert all(len(set(folds[person == who])) == 1 for who in range(12))


@pytest.mark.parametrize("n_classes", [2, 3])
def test_the_classifier_learns_a_rare_class_that_length_cannot_tell(rng, n_classes):
    classes = rng.choice(3, 3000, p=[0.8, 0.1, 0.1])
    lines = (rng.normal(0, 3, (3000, 22, 3)) + 15 * classes[:, None, None]).astype("f4")
    config = train_classifier(
        Examples(lines, rng.random(3000), classes, np.arange(3000) % 2), n_classes, 150, 0
    ).config
    assert min(config["BalancedAccuracy"]) > 0.95
    assert max(config["LengthOnlyBalancedAccuracy"]) < 1 / n_classes + 0.1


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
    study.run(*options, "--min-acceptance", 1)
    assert study.table("bundles")["streamline_count"].item() < before
    assert len(calls) == 2 * (2 ** len(sizes) - 1) + 1

    assert helpers.tools("classifier", study.out, tmp_path / "net.npz", "--steps", 200).code == 0
    monkeypatch.setenv("PATH", "")
    study.run("--plausibility", "classifier", "--classifier", tmp_path / "net.npz", "--no-fill")
    scores = table(study.out / "sub-a/dwi/sub-a_desc-streamlines_plausibility.tsv")
    assert roc_auc_score(np.arange(len(lines) - 1) < len(truth), scores["acceptance"][1:]) > 0.8
    assert "classifier" in json.dumps(study.record("sub-a")["Parameters"]["models"])
