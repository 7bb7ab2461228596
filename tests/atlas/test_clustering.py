import numpy as np
import pytest
import torch
from sklearn.metrics import adjusted_rand_score

from tractrel.atlas.clustered import Recipe, find_clusters
from tractrel.atlas.clustering.spectral import spectral_clusters, spectral_embedding
from tractrel.demo.anatomy import COURSES, draw_bundle
from tractrel.geometry.mdf import mdf_matrix
from tractrel.geometry.parcels import ClusterProfiles, Visits
from tractrel.geometry.resampling import resample
from tractrel.geometry.streamlines import Streamlines
from tractrel.networks.fibre_embedding import FibreEmbedding, assign, soft_assignment


@pytest.fixture(scope="module")
def pool():
    """The twelve bundles of four people, and which is which."""
    rng = np.random.default_rng(0)
    lines = [
        draw_bundle(c, 30, rng, rng.normal(0, 1.3, (len(c.waypoints), 3)))
        for _ in range(4)
        for c in COURSES.values()
    ]
    return np.concatenate(lines), np.tile(np.repeat(np.arange(12), 30), 4)


@pytest.mark.parametrize(
    "recipe",
    [Recipe("spectral", 12), Recipe("quickbundles"), Recipe("dfc", 12, steps=200)],
    ids=lambda recipe: recipe.method,
)
@pytest.mark.slow
def test_each_method_recovers_the_bundles_whichever_way_they_run(pool, recipe, rng):
    lines, truth = pool
    labels, _ = find_clusters(Streamlines.of(lines), None, recipe)
    assert (labels >= 0).mean() > 0.7
    assert adjusted_rand_score(truth[labels >= 0], labels[labels >= 0]) >= 0.9
    mixed = np.where(rng.random((len(lines), 1, 1)) < 0.5, lines, lines[:, ::-1])
    np.testing.assert_array_equal(find_clusters(Streamlines.of(mixed), None, recipe)[0], labels)


@pytest.mark.slow
def test_nystrom_agrees_with_the_dense_form(pool, rng):
    lines = resample(Streamlines.of(pool[0]))[::3]
    affinity = np.exp(-((mdf_matrix(lines, lines).astype(float) / 25) ** 2))
    degrees = affinity.sum(axis=1)
    dense = np.linalg.eigh(affinity / np.sqrt(np.outer(degrees, degrees)))[1][:, -12:]
    dense /= np.linalg.norm(dense, axis=1, keepdims=True)
    ours = spectral_embedding(lines, lines, 12, 25)
    np.testing.assert_allclose(ours @ ours.T, dense @ dense.T, atol=1e-2)
    few, all_ = (
        spectral_clusters(lines, 12, 8, rng, n_landmarks) for n_landmarks in (150, len(lines))
    )
    both = (few >= 0) & (all_ >= 0)
    assert adjusted_rand_score(few[both], all_[both]) > 0.95


@pytest.mark.parametrize("size", ["compact", "paper"])
def test_the_network_ignores_direction(size):
    lines, network = (
        40 * torch.rand(5, 14, 3, generator=torch.Generator().manual_seed(0)),
        FibreEmbedding(size),
    )
    torch.testing.assert_close(network(lines), network(lines.flip(1)))


def test_soft_assignment_and_anatomy_worked_by_hand():
    centres = np.array([[1, 0], [-1.2, 0]], "f4")
    q = soft_assignment(torch.zeros(1, 2), torch.tensor([[1.0, 0], [0, 2]]), None)
    assert q.ravel().tolist() == pytest.approx([5 / 7, 2 / 7])
    members = Visits(np.array([[2, 2], [3, 4]]), np.array([[1001, 1002], [1003, 1003]]))
    profiles = ClusterProfiles.of(members, np.arange(2), 2)
    assert assign(np.zeros((1, 2), "f4"), centres, None, None)[0].tolist() == [0]
    assert assign(np.zeros((1, 2), "f4"), centres, profiles, members[1:])[0].tolist() == [1]


def test_stray_streamlines_take_no_spectral_cluster(pool, rng):
    lines, truth = resample(Streamlines.of(pool[0]))[::3], pool[1][::3]
    # In groups, so that they have company and are no outliers.
    strays = np.repeat(lines[::24] + rng.normal(0, 40, (20, 1, 3)).astype("f4"), 8, axis=0)
    labels = spectral_clusters(np.concatenate([lines, strays]), 12, 8, rng)[: len(lines)]
    assert adjusted_rand_score(truth[labels >= 0], labels[labels >= 0]) >= 0.9
