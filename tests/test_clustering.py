"""Study-specific templates, and the quality of clusters."""

import json

import numpy as np
import pytest
import torch
from sklearn.metrics import adjusted_rand_score

from tests import helpers
from tests.helpers import tools
from tractrel.atlas.clustered import Recipe, find_clusters
from tractrel.atlas.resolve import resolve_atlas
from tractrel.clustering.spectral import spectral_clusters, spectral_embedding
from tractrel.demo.anatomy import COURSES, draw_bundle
from tractrel.geometry.mdf import mdf_matrix
from tractrel.geometry.parcels import ClusterProfiles, Parcellation, Visits
from tractrel.geometry.resampling import resample
from tractrel.geometry.streamlines import Streamlines
from tractrel.geometry.u_fibres import is_u_fibre
from tractrel.geometry.volume import Volume
from tractrel.io.images import write_volume
from tractrel.measures.cluster_quality import cluster_quality, summarise_cluster
from tractrel.measures.connections import main_connection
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
def test_each_method_recovers_the_bundles_whichever_way_they_run(pool, recipe, rng):
    lines, truth = pool
    labels, _ = find_clusters(Streamlines.of(lines), None, recipe)
    assert (labels >= 0).mean() > 0.7
    assert adjusted_rand_score(truth[labels >= 0], labels[labels >= 0]) >= 0.9
    mixed = np.where(rng.random((len(lines), 1, 1)) < 0.5, lines, lines[:, ::-1])
    np.testing.assert_array_equal(find_clusters(Streamlines.of(mixed), None, recipe)[0], labels)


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


def arch(x, radius, sweep=4.4):
    angles = np.linspace(-sweep / 2, sweep / 2, 30)
    return np.column_stack([x + radius * np.sin(angles), 0 * angles, 30 - radius * np.cos(angles)])


def test_u_fibres_are_short_curved_and_on_one_side():
    lines = [
        arch(30, 10, 4.8),
        arch(30, 10, 3),
        arch(30, 3, 4.8),
        arch(30, 20, 4.8),
        arch(5, 10, 4.8),
    ]
    assert is_u_fibre(Streamlines.of(lines)).tolist() == [True, False, False, False, False]


def test_quality_and_connections_worked_by_hand(rng):
    data = np.zeros((50, 30, 1))
    data[:2], data[10:30], data[48:, :3], data[48:, 3:] = 1024, 2, 1022, 1011
    data[32:38, 4] = 10
    parcellation = Parcellation(Volume(data, np.eye(4)))

    def rows(*ys):
        return Streamlines.of([[[4, y, 0], [45, y, 0]] for y in ys])

    first, second = (
        summarise_cluster(lines, parcellation, rng)
        for lines in (rows(0, 2, 4), rows(*[19, 20, 21] * 7))
    )
    # The profile is region 2 alone, and one of three streamlines also passes region 10.
    assert (first.scatter_mm, first.tapc, first.tspc) == pytest.approx(
        (8 / 3, (1 + 1 + 2 / 3) / 3, 1 / 3)
    )
    quality = cluster_quality([first, second], 4)
    assert (quality["davies_bouldin"], quality["wmpg"]) == pytest.approx(
        ((8 / 3 + 14 / 15) / 18, 1 / 4)
    )
    assert main_connection(parcellation.visits(rows(0, 2, 4))) == (
        "lh-precentral",
        "lh-postcentral",
        "lh-frontal",
        "lh-parietal",
        2,
    )
    assert main_connection(parcellation.visits(Streamlines.of([[[7, 0, 0], [45, 0, 0]]]))) is None


@pytest.fixture
def parcellation(template, tmp_path):
    front = template.mask.grid.centres()[:, 1].reshape(template.mask.data.shape) > -20
    write_volume(
        tmp_path / "aparc.nii.gz",
        template.mask.with_data(np.where(front, 1024, 1022) * template.mask.data),
    )
    return tmp_path / "aparc.nii.gz"


@pytest.fixture
def cohort(study, visit):
    """Three scans whose FA passes for registered."""
    fa = visit.registration.to_native.pull(visit.fa, helpers.ramp_image().grid)
    for stem in ("sub-a_ses-1", "sub-a_ses-2", "sub-b"):
        study.add(
            stem, study.draw() + [arch(40 + shift, 8, 4.8) for shift in np.linspace(0, 2, 30)], fa
        )
    return study


def cluster(study, *options):
    return tools(
        "atlas", "cluster", study.bids, study.bids.with_name("clusters"), "--nprocs", 1, *options
    )


def test_both_levels_run_on_a_dfc_atlas_with_anatomy(cohort, parcellation):
    options = (
        "--method",
        "dfc",
        "--clusters",
        3,
        "--steps",
        100,
        "--bilateral",
        "--name-after",
        cohort.atlas,
    )
    result = cluster(cohort, *options, "--parcellation", parcellation)
    assert result.code == 0, result.err
    cohort.atlas = cohort.bids.with_name("clusters")
    names = resolve_atlas(str(cohort.atlas)).anatomical_names
    assert sorted((name, cluster[-2:]) for cluster, name in names.items()) == [
        ("AF_L", "_L"),
        ("CST_R", "_R"),
    ]
    assert "trained with a parcellation" in cohort.participant("--labeler", "dfc").err
    cohort.run("--labeler", "dfc", "template", "--parcellation", parcellation)
    assert (
        cohort.table("cluster_quality")[["davies_bouldin", "tapc", "tspc"]].notna().all(axis=None)
    )
    counts = cohort.table("bundles", stage="labelled").groupby("labeler")["streamline_count"].sum()
    assert 0.5 * 330 < counts["dfc"] < counts["template"] == 330
    assert "lh-frontal" in set(cohort.table("lobe_connections")["lobe_a"])
    assert len(cohort.table("labeler_tests"))


def test_a_u_fibre_atlas_labels_only_u_fibres(cohort):
    assert cluster(cohort, "--method", "quickbundles", "--u-fibres", "--clusters", 5).code == 0
    cohort.atlas = cohort.bids.with_name("clusters")
    assert json.loads(tools("atlas", "info", cohort.atlas).out)["Clustering"]["WidthMM"] == 6
    cohort.add("sub-c", [arch(40, 8, 4.8), arch(40, 8, 3)])
    cohort.run("--no-clean")
    assert cohort.table("bundles")["streamline_count"].tolist() == [30, 30, 30, 1]


def test_bad_input_leaves_no_atlas(cohort, parcellation, template):
    assert "fewer than the 800 clusters" in cluster(cohort).err
    shifted = template.mask.affine.copy()
    shifted[:3, 3] += 25
    write_volume(parcellation, Volume(1024 * template.mask.data, shifted))
    assert "another space" in cluster(cohort, "--parcellation", parcellation).err
    cohort.add("sub-c", [])
    assert "holds no usable streamline" in cluster(cohort, "--clusters", 3).err
    assert not cohort.bids.with_name("clusters").exists()
