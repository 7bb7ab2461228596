"""SIFT2's weights, from the file beside a tractogram to the tables."""

import numpy as np
import pytest

from tests.helpers import MNI, ramp_image
from tests.inputs.bids.test_layouts import DWI, chosen, skeleton
from tests.integration.test_given_bundles import drawn
from tractrel.errors import BadDataError
from tractrel.geometry.bundle import GENERATED, TRACKED
from tractrel.io.images import read_volume
from tractrel.io.streamlines.bundle_files import BundleFile
from tractrel.io.streamlines.weights import read_streamline_weights
from tractrel.steps.measure.science.weights import relative_weights, weight_sum


@pytest.mark.parametrize(
    "text",
    ["# command_history: tcksift2 a,b\n0.5 2 1e-1\n", "0.5,2,0.1", "\ufeff0.5\r\n2\r\n.1\r\n\r\n"],
)
def test_a_row_or_a_column(tmp_path, text):
    (tmp_path / "a.csv").write_text(text)
    assert read_streamline_weights(tmp_path / "a.csv") == pytest.approx([0.5, 2, 0.1])


@pytest.mark.parametrize("text", ["", "1 -1", "1 nan", "0 0", "1,5\n2,5", "weight\n1"])
def test_what_are_no_weights_is_refused(tmp_path, text):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(BadDataError, match=r"a\.csv"):
        read_streamline_weights(tmp_path / "a.csv")


@pytest.mark.parametrize(
    ("names", "used"),
    [
        (["model-sift2_streamlineweights.csv", "model-sift2_mu.txt"], [True]),
        (["desc-sift2_weights.txt", "desc-commit_weights.txt"], [False]),
        (["run-1_weights.txt", "run-2_model-ifod2_streamlines.tck"], [True, False]),
        (["weights.txt", "run-2_model-ifod2_streamlines.tck"], [False, False]),
    ],
)
def test_weights_go_only_with_a_tractogram_that_is_surely_theirs(tmp_path, names, used):
    root = skeleton(
        tmp_path, *(f"{DWI}_{n}" for n in ("run-1_model-ifod2_streamlines.tck", *names))
    )
    assert ["weights" in files for files in chosen(root).values()] == used


def test_a_name_of_the_users_own_needs_no_entities(tmp_path):
    root = skeleton(tmp_path, f"{DWI}_streamlines.tck", "sub-01/ses-a/dwi/sift2_weights.txt")
    assert chosen(root)["sub-01_ses-a"]["weights"] == "sift2_weights.txt"


def test_added_streamlines_count_as_average_ones_and_add_nothing_to_the_sum():
    whole_brain, labelled = np.float32([9, 1, 3, 2]), np.array([1, 2, 3, TRACKED])
    filled = np.array([2, 1, TRACKED, GENERATED])
    assert relative_weights(filled, labelled, whole_brain).tolist() == [1.5, 0.5, 1, 1]
    assert weight_sum(filled, whole_brain) == 4


@pytest.mark.slow
def test_a_weight_of_three_counts_as_three_copies(study):
    low, high = (drawn("AF_L", 60, seed, (0, 0, z)) for seed, z in ((1, -2), (2, 2)))
    tractograms = {"weighted": [], "copied": 2 * high, "plain": [], "unfit": []}
    for seed, (person, more) in enumerate(tractograms.items()):
        before = [*drawn("UF_L", 20, seed), np.zeros((1, 3))]  # in no bundle; they shift all places
        folder = study.add(f"sub-{person}", before + low + high + more).parent
        weights = np.repeat([7, 0.5, 1.5], [len(before), len(low), len(high)])
        if person in ("weighted", "unfit"):
            own = weights if person == "weighted" else weights[1:]
            np.savetxt(
                folder / f"sub-{person}_space-{MNI}_model-sift2_streamlineweights.csv", [own]
            )
    study.run("--no-anatomy", "--bundles", "AF_L", "--export-bundles", "nii")

    def of(person, table, column):
        rows = study.table(table, participant_id=f"sub-{person}", stage="labelled")
        return rows[column].to_numpy()

    for table, column in (("bundles", "mean_fa"), ("profiles", "mean")):
        weighted, copied, plain, unfit = (of(person, table, column) for person in tractograms)
        np.testing.assert_allclose(weighted, copied, atol=1e-5)
        np.testing.assert_array_equal(unfit, plain)
        assert np.abs(weighted - plain).mean() > 1e-3
    assert "has 140 weights, but" in " ".join(study.record("sub-unfit")["Warnings"])
    scans = study.table("scans").set_index("participant_id")["weighted_by"]
    assert scans.dropna().to_dict() == {"sub-weighted": "SIFT2"}
    assert "Smith et al. 2015" in " ".join(study.record("sub-weighted")["Methods"])

    sums = study.table("bundles", participant_id="sub-weighted").set_index("stage")["weight_sum"]
    for stage, found in sums.items():
        path = next(study.out.glob(f"sub-weighted/dwi/*d_atlas*{stage}_tractogram.trx"))
        assert found == pytest.approx(weights[BundleFile(path).sources("AF_L")].sum())
    weighted, copied = (
        read_volume(next(study.out.glob(f"sub-{person}/dwi/*density_desc-labelled*.nii.gz"))).data
        for person in ("weighted", "copied")
    )
    assert weighted.shape == ramp_image().grid.shape
    np.testing.assert_allclose(weighted / weighted.sum(), copied / copied.sum(), atol=1e-6)
