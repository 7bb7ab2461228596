"""The autoencoder, its labeler and the fill."""

import json
import shutil

import numpy as np
import pytest
import torch
from dipy.tracking.metrics import winding
from scipy import stats

import tractrel
from tests.helpers import random_walks, table, tools
from tests.test_demo_cohort import SCANS, accuracy, output
from tractrel.atlas.autoencoder import autoencoder_path, read_autoencoder
from tractrel.atlas.labelers import make_labeler
from tractrel.atlas.resolve import resolve_atlas
from tractrel.errors import BadDataError
from tractrel.filling.constraints import VERDICTS, Evidence, judge, winding_degrees
from tractrel.filling.generation import Filler
from tractrel.filling.sampling import BANDWIDTH_SHARE, Parzen
from tractrel.geometry.resampling import resample
from tractrel.geometry.streamlines import Streamlines
from tractrel.geometry.volume import Volume
from tractrel.geometry.voxels import count_streamlines
from tractrel.io.bundle_files import BundleFile
from tractrel.io.weights import read_weights
from tractrel.labelling.fiesta import balanced_threshold
from tractrel.networks.autoencoder import CompactAutoencoder, PaperAutoencoder
from tractrel.networks.autoencoder_training import Schedule, contrastive_loss, train_autoencoder


@pytest.fixture(scope="module")
def atlas(demo_atlas):
    return resolve_atlas(str(demo_atlas))


def test_the_default_model_reconstructs_held_out_streamlines(atlas):
    assert read_weights(autoencoder_path(atlas), "autoencoder").config["HeldOutErrorMM"] <= 1.5


def test_the_papers_architecture_has_its_size_and_learns(atlas):
    assert sum(values.numel() for values in PaperAutoencoder().parameters()) == pytest.approx(
        4.7e6, rel=0.02
    )
    errors = [
        train_autoencoder(
            atlas.bundle("CST_L")[:60], Streamlines.of([]), Schedule("paper", steps)
        ).config["HeldOutErrorMM"]
        for steps in (1, 6)
    ]
    assert errors[1] < errors[0]


def test_contrastive_loss_worked_by_hand():
    a, b = torch.zeros(3, 2), torch.tensor([[3.0, 4], [0.6, 0.8], [3, 4]])
    loss = contrastive_loss(a, b, torch.tensor([True, False, False]))
    assert loss.item() == pytest.approx((25 + 0.25**2 + 0) / 2 / 3)


def test_resumed_training_ends_as_an_unbroken_one(atlas):
    arguments, checkpoints = (
        (atlas.streamlines[::20], atlas.streamlines[5::50], Schedule(steps=260)),
        [],
    )
    whole = train_autoencoder(*arguments, None, checkpoints.append)
    resumed = train_autoencoder(*arguments, checkpoints[0])
    for name, values in whole.arrays.items():
        np.testing.assert_array_equal(resumed.arrays[name], values)


def test_weights_never_unpickle(tmp_path):
    np.savez(tmp_path / "a.npz", header=np.array([{}], object))
    with pytest.raises(BadDataError, match="cannot be read"):
        read_autoencoder(tmp_path / "a.npz")


def test_the_threshold_balances_sensitivity_and_specificity():
    assert balanced_threshold(np.array([1.0, 2, 3, 6]), np.array([2.5, 5, 7, 8])) == 4


def test_calibration_follows_the_labels_and_can_be_edited(small_atlas, study, tmp_path):
    study.atlas = tmp_path / "prepared"
    assert tools("atlas", "import", small_atlas, study.atlas).code == 0
    assert tools("atlas", "train", study.atlas, "--steps", 20).code == 0
    lines = study.draw()
    near_misses = [line + np.array([6, 0, 0]) for line in lines[:40]]
    shutil.copytree(small_atlas, tmp_path / "labelled")
    tractrel.save_streamlines(lines[:40], tmp_path / "labelled/AF_L.tck")
    tractrel.save_streamlines(near_misses, tmp_path / "labelled/implausible.tck")
    study.add("sub-a", lines + near_misses)

    def count():
        study.run("--labeler", "fiesta", "--no-clean")
        return study.table("bundles", bundle="AF_L")["streamline_count"].item()

    assert count() > 70
    assert tools("atlas", "calibrate", study.atlas, tmp_path / "labelled").code == 0
    assert 35 <= count() <= 45
    (study.atlas / "thresholds.json").write_text(json.dumps({"AF_L": 0}))
    assert count() == 0
    assert "no fill: the scan has no FOD" in study.record("sub-a")["Warnings"][0]


@pytest.mark.parametrize("scan", SCANS)
def test_fiesta_labels_the_demo(demo, demo_results, scan):
    assert min(accuracy(demo, demo_results, scan, "fiesta", "labelled")) >= 0.9


def test_generated_streamlines_are_marked_and_accounted_for(demo_results):
    cleaned, filled = (
        BundleFile(
            output(demo_results, SCANS[0], f"atlas-demo_seg-template_desc-{stage}_tractogram.trx")
        ).read("AF_L")
        for stage in ("cleaned", "filled")
    )
    np.testing.assert_array_equal(
        filled[~filled.generated].streamlines.points, cleaned.streamlines.points
    )
    sidecar = json.loads(
        output(
            demo_results, SCANS[0], "atlas-demo_seg-template_desc-filled_tractogram.json"
        ).read_text()
    )
    fates = sidecar["Candidates"]["AF_L"]
    assert (sum(fates.values()), fates["accepted"]) == (2000, filled.generated.sum())
    assert set(table(demo_results / "group/profile_tests.tsv")["stage"]) == {"cleaned"}
    assert set(table(demo_results / "group/bundles.tsv")["stage"]) == {
        "labelled",
        "cleaned",
        "filled",
    }


# The paper's envelope is no bound, so its sampler thins the tails.
@pytest.mark.parametrize(
    ("sampler", "tolerance"), [("sample", 0.03), ("sample_by_rejection", 0.15)]
)
def test_draws_have_the_moments_of_the_density(rng, sampler, tolerance):
    seeds = rng.normal(0, 1, (400, 2)) @ [[2, 1], [0, 0.5]] + [5, -3]
    density = Parzen.fit(seeds, np.ones(400))
    kernel = stats.gaussian_kde(seeds.T, "silverman").covariance * BANDWIDTH_SHARE**2
    np.testing.assert_allclose(density.kernel.T @ density.kernel, kernel, rtol=0.01)
    draws = getattr(density, sampler)(20_000, rng)
    np.testing.assert_allclose(draws.mean(axis=0), seeds.mean(axis=0), atol=0.06)
    np.testing.assert_allclose(np.cov(draws.T), np.cov(seeds.T) + kernel, rtol=tolerance)


def test_winding_is_dipys(rng):
    lines = resample(Streamlines.of(random_walks(rng, 20))).astype(float)
    np.testing.assert_allclose(winding_degrees(lines), [winding(line) for line in lines], atol=0.01)


def test_each_constraint_rejects_its_own_case():
    fa = np.full((120, 40, 3), 0.5)
    fa[110:], fa[40:60, 10], fa[50:54, 20] = 0, 0, 0
    peaks = np.tile([1.0, 0, 0], (*fa.shape, 1))
    peaks[:, 15] = [0.7, 0.7, 0]
    lines = {
        "accepted": [[0, 5, 1], [118, 5, 1]],
        "length": [[95, 5, 1], [119, 5, 1]],
        "white_matter": [[0, 10, 1], [100, 10, 1]],
        "peak_angle": [[0, 15, 1], [100, 15, 1]],
        "gap": [[0, 20, 1], [100, 20, 1]],
        "winding": [[0, 30, 1], [50, 30, 1], [50, 32, 1], [0, 32, 1], [0, 29, 1], [50, 29, 1]],
    }
    evidence = Evidence.of(Volume(peaks, np.eye(4)), Volume(fa, np.eye(4)))
    kept, verdicts = judge(Streamlines.of(lines.values()), evidence)
    assert [VERDICTS[verdict] for verdict in verdicts] == list(lines)
    assert kept[0][-1, 0] == pytest.approx(108)


class Scan:
    """The simulated visit, as the fill sees it."""

    def __init__(self, visit, atlas):
        self.visit, self.atlas, self.peaks = (
            visit,
            atlas,
            visit.peaks.data.reshape(*visit.fa.data.shape, 3, 3).copy(),
        )

    def bundle(self, name):
        return self.visit.streamlines[self.visit.truth == name]

    def fill(self, name, found):
        evidence = Evidence.of(self.visit.peaks.with_data(self.peaks), self.visit.fa)
        warps, labeler = self.visit.registration, make_labeler("template", self.atlas, {})
        filler = Filler(
            read_autoencoder(autoencoder_path(self.atlas)),
            evidence,
            warps.to_template,
            warps.to_native,
            2000,
        )
        index = self.atlas.bundle_names.index(name)
        return filler.fill(
            found,
            self.atlas.bundle(name),
            lambda lines: labeler.label(lines) == index,
            np.random.default_rng(0),
        )[0]


@pytest.fixture
def scan(visit, atlas):
    return Scan(visit, atlas)


BUNDLES = pytest.mark.parametrize("name", ["AF_L", "CST_R", "UF_L", "CC_major"])


@BUNDLES
def test_filling_a_thin_bundle_brings_it_nearer_the_true_one(scan, name):
    truth = scan.bundle(name)
    filled = Streamlines.concatenate([truth[:25], scan.fill(name, truth[:25])])
    before, after = (
        tractrel.compare_bundles(lines, truth)["dice"] for lines in (truth[:25], filled)
    )
    assert after > before + 0.1


@BUNDLES
def test_a_bundle_deleted_from_the_peaks_is_not_filled_in(scan, name, rng):
    passed = count_streamlines(scan.bundle(name), scan.visit.fa.grid) > 0
    scan.peaks[passed] = 0
    scan.peaks[passed, 0] = rng.standard_normal((passed.sum(), 3))
    assert len(scan.fill(name, Streamlines.of([]))) <= 2


@BUNDLES
def test_a_cut_is_not_bridged(scan, name):
    line = resample(scan.bundle(name))[0]
    middle, normal = line[10], (line[11] - line[9]) / np.linalg.norm(line[11] - line[9])
    offsets = (scan.visit.fa.grid.centres() - middle).reshape(*scan.visit.fa.data.shape, 3)
    scan.peaks[(np.abs(offsets @ normal) < 4) & (np.linalg.norm(offsets, axis=-1) < 25)] = 0
    assert len(scan.fill(name, scan.bundle(name))) == 0


@BUNDLES
def test_turned_peaks_reject_nearly_everything(scan, name, rng):
    assert len(scan.fill(name, scan.bundle(name))) > 0.3 * 2000
    turned = np.cross(scan.peaks, rng.standard_normal(3))
    scan.peaks = turned / (np.linalg.norm(turned, axis=-1, keepdims=True) + 1e-9)
    assert len(scan.fill(name, scan.bundle(name))) < 0.05 * 2000


def test_the_decoders_upsampling_is_pytorchs_transposed_convolution(rng):
    layer = CompactAutoencoder().decoder[-2]
    values = torch.from_numpy(rng.standard_normal((5, 32, 8)).astype("f4"))
    expected = torch.nn.functional.conv_transpose1d(values, layer.weight, layer.bias, stride=2)
    torch.testing.assert_close(layer(values), expected)
