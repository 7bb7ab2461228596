import json

import numpy as np
import pytest

from tests import helpers
from tests.helpers import arch, tools
from tractrel.atlas.resolve import resolve_atlas
from tractrel.geometry.volume import Volume
from tractrel.io.images import write_volume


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
    """Three scans whose FA passes for registered, and whose few bundles for a whole brain."""
    study.defaults += ("coverage",)
    fa = visit.registration.to_native.pull(visit.fa, helpers.ramp_image().grid)
    for stem in ("sub-a_ses-1", "sub-a_ses-2", "sub-b"):
        study.add(
            stem, study.draw() + [arch(40 + shift, 8, 4.8) for shift in np.linspace(0, 2, 30)], fa
        )
    return study


def cluster(study, *options):
    return tools(
        "atlas",
        "cluster",
        study.bids,
        study.bids.with_name("clusters"),
        "--nprocs",
        1,
        "--trust",
        "coverage",
        *options,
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
    # Neither the rules nor chance have a say in clusters.
    rows = cohort.table("bundles")
    assert rows["verdict_reason"].tolist() == [*["30 streamlines"] * 3, "only 1 streamline"]
    assert rows["removed_ends"].isna().all()


def test_bad_input_leaves_no_atlas(cohort, parcellation, template):
    assert "fewer than the 800 clusters" in cluster(cohort).err
    shifted = template.mask.affine.copy()
    shifted[:3, 3] += 25
    write_volume(parcellation, Volume(1024 * template.mask.data, shifted))
    assert "another space" in cluster(cohort, "--parcellation", parcellation).err
    cohort.add("sub-c", [])
    assert "holds no usable streamline" in cluster(cohort, "--clusters", 3).err
    assert not cohort.bids.with_name("clusters").exists()
