import numba
import numpy as np
import pytest
from scipy.spatial.distance import squareform
from sklearn.cluster import dbscan
from sklearn.manifold import TSNE, trustworthiness
from sklearn.manifold._t_sne import _joint_probabilities

import tractrel
from tests.helpers import tools
from tractrel.demo.anatomy import COURSES, draw_bundle
from tractrel.geometry.mdf import mdf_matrix
from tractrel.geometry.resampling import resample
from tractrel.geometry.streamlines import Streamlines
from tractrel.steps.clean.science import embedding
from tractrel.steps.clean.science.fiberneat import dbscan_clusters

TEN_BUNDLES = (
    "AF_L",
    "AF_R",
    "CST_L",
    "ILF_L",
    "UF_L",
    "SLF_L",
    "FAT_L",
    "MdLF_L",
    "OR_L",
    "FPT_R",
)


def arcuate(rng, count, shift=0):
    return draw_bundle(COURSES["AF_L"], count, rng, np.array(shift))


def import_umap(monkeypatch):
    """As it comes, it compiles dozens of kernels that no test calls, which takes a minute."""

    def lazily(*arguments, **options):
        return njit(*filter(callable, arguments), **options | {"cache": False})

    njit = numba.njit
    with monkeypatch.context() as patch:
        patch.setattr(numba, "njit", lazily)
        pytest.importorskip("umap", reason="the umap extra is not installed")


@pytest.mark.parametrize("kind", ["tsne", pytest.param("umap", marks=pytest.mark.slow)])
def test_a_false_branch_goes_and_two_true_branches_stay(rng, kind, monkeypatch):
    if kind == "umap":
        import_umap(monkeypatch)
    lines = np.r_[arcuate(rng, 400), arcuate(rng, 120, [0, 0, 30]), arcuate(rng, 16, [25, 0, 0])]
    keep = tractrel.fiberneat(lines, embedding=kind)
    assert keep[:520].mean() > 0.98
    assert not keep[520:].any()


@pytest.mark.parametrize("name", TEN_BUNDLES)
def test_real_bundles_lose_their_strays(real_data, rng, name):
    folder = real_data / "atlases/hcp842"
    bundle = list(tractrel.load_streamlines(folder / f"{name}.trk"))
    others = Streamlines.concatenate(
        map(tractrel.load_streamlines, sorted((real_data / "one-person-bundles").glob("*.trk")))
    )
    distance = tractrel.nearest_streamlines(others, bundle, 20)[1]
    strays = rng.permutation(np.flatnonzero((distance >= 12) & (distance <= 20)))[
        : len(bundle) // 20
    ]
    keep = tractrel.fiberneat([*bundle, *others[strays]])
    assert keep[: len(bundle)].mean() >= 0.95
    assert keep[len(bundle) :].sum() <= 0.1 * len(strays)


def test_a_huge_bundle_is_judged_against_a_sample(rng):
    lines = np.tile(resample(Streamlines.of(arcuate(rng, 1000))), (100, 1, 1))
    lines[::1000] += rng.choice([-20, 20], (100, 1, 3))
    keep = tractrel.fiberneat(lines)
    assert np.flatnonzero(~keep).tolist() == list(range(0, 100_000, 1000))


@pytest.mark.parametrize("count", [0, 1, 2, 19, 20, 50])
def test_tiny_or_identical_bundles_stay_whole(rng, count):
    assert tractrel.fiberneat(arcuate(rng, 1).repeat(count, axis=0)).tolist() == [True] * count


def test_the_papers_rule_keeps_one_cluster_and_follows_its_seed(rng):
    lines = np.r_[arcuate(rng, 300), arcuate(rng, 100, [0, 0, 40])]
    keep = tractrel.fiberneat(lines, rule="paper", seed=3)
    assert keep[:300].any() != keep[300:].any()
    np.testing.assert_array_equal(keep, tractrel.fiberneat(lines, rule="paper", seed=3))


def test_tsne_matches_scikit_learn(rng):
    lines = resample(Streamlines.of(arcuate(rng, 120)))
    distances = mdf_matrix(lines, lines)
    expected = squareform(_joint_probabilities(distances**2, 40, 0))
    np.testing.assert_allclose(embedding.joint_probabilities(distances, 40), expected, atol=2e-6)
    theirs = TSNE(perplexity=15, metric="precomputed", init="random", random_state=0).fit_transform(
        distances
    )
    scores = [
        trustworthiness(distances, layout, metric="precomputed")
        for layout in (embedding.tsne(distances, 15, rng), theirs)
    ]
    assert scores[0] > scores[1] - 0.02


@pytest.mark.parametrize("eps", [0.01, 0.05, 0.1])
def test_clusters_are_those_of_scikit_learns_dbscan(rng, eps):
    layout = rng.random((200, 2))
    theirs, ours = dbscan(layout, eps, min_samples=2)[1], dbscan_clusters(layout, eps)
    together = ((theirs[:, None] == theirs) & (theirs >= 0)) | np.eye(200, dtype=bool)
    np.testing.assert_array_equal(ours[:, None] == ours, together)


def test_the_command_writes_the_original_streamlines(rng, tmp_path):
    lines = np.r_[arcuate(rng, 100), arcuate(rng, 1, [30, 0, 0])]
    tractrel.save_streamlines(lines, tmp_path / "in.tck")
    assert tools("clean", tmp_path / "in.tck", tmp_path / "out.trx").code == 0
    np.testing.assert_array_equal(
        list(tractrel.load_streamlines(tmp_path / "out.trx")), lines[:100]
    )
    assert tools("clean", tmp_path / "in.tck", tmp_path / "in.tck").code == 73
