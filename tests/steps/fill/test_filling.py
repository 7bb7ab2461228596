import numpy as np
import pytest
from dipy.tracking.metrics import winding
from scipy import stats

import tractrel
from tests.helpers import random_walks
from tractrel.atlas.autoencoder import autoencoder_path, read_autoencoder
from tractrel.atlas.labelers import make_labeler
from tractrel.geometry.resampling import resample
from tractrel.geometry.streamlines import Streamlines
from tractrel.geometry.volume import Volume
from tractrel.geometry.voxels import count_streamlines
from tractrel.steps.fill.science.constraints import VERDICTS, Evidence, judge, winding_degrees
from tractrel.steps.fill.science.generation import Filler
from tractrel.steps.fill.science.sampling import BANDWIDTH_SHARE, Parzen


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
        checks = {"other_bundle": lambda lines: labeler.label(lines) == index}
        return filler.fill(found, checks, np.random.default_rng(0))[0]


@pytest.fixture
def scan(visit, atlas):
    return Scan(visit, atlas)


BUNDLES = pytest.mark.parametrize("name", ["AF_L", "CST_R", "UF_L", "CC_major"])


@BUNDLES
@pytest.mark.slow
def test_filling_a_thin_bundle_brings_it_nearer_the_true_one(scan, name):
    truth = scan.bundle(name)
    filled = Streamlines.concatenate([truth[:25], scan.fill(name, truth[:25])])
    before, after = (
        tractrel.compare_bundles(lines, truth)["dice"] for lines in (truth[:25], filled)
    )
    assert after > before + 0.1


@BUNDLES
@pytest.mark.slow
def test_a_bundle_deleted_from_the_peaks_is_not_filled_in(scan, name, rng):
    passed = count_streamlines(scan.bundle(name), scan.visit.fa.grid) > 0
    scan.peaks[passed] = 0
    scan.peaks[passed, 0] = rng.standard_normal((passed.sum(), 3))
    assert len(scan.fill(name, scan.bundle(name))) <= 2


@BUNDLES
@pytest.mark.slow
def test_a_cut_is_not_bridged(scan, name):
    line = resample(scan.bundle(name))[0]
    middle, normal = line[10], (line[11] - line[9]) / np.linalg.norm(line[11] - line[9])
    offsets = (scan.visit.fa.grid.centres() - middle).reshape(*scan.visit.fa.data.shape, 3)
    scan.peaks[(np.abs(offsets @ normal) < 4) & (np.linalg.norm(offsets, axis=-1) < 25)] = 0
    assert len(scan.fill(name, scan.bundle(name))) == 0


@BUNDLES
@pytest.mark.slow
def test_turned_peaks_reject_nearly_everything(scan, name, rng):
    assert len(scan.fill(name, scan.bundle(name))) > 0.3 * 2000
    turned = np.cross(scan.peaks, rng.standard_normal(3))
    scan.peaks = turned / (np.linalg.norm(turned, axis=-1, keepdims=True) + 1e-9)
    assert len(scan.fill(name, scan.bundle(name))) < 0.05 * 2000
