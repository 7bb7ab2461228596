"""The two promises: what a release offered still works, and what it stored still opens."""

import json
import shutil
import tarfile
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import tractrel
from tests import helpers, released
from tests.helpers import needs_mrtrix, table
from tests.released import missing_from
from tractrel.derivatives.records import read_records
from tractrel.io.images import read_volume
from tractrel.io.itk_transforms import read_warp
from tractrel.io.streamlines.bundle_files import BundleFile

RELEASES = sorted(path.parent for path in Path(__file__).parents[1].glob("data/*/promises.json"))


@pytest.fixture(scope="module", params=RELEASES, ids=lambda path: path.name)
def release(request):
    return request.param


@pytest.fixture(scope="module")
def promises(release):
    return json.loads((release / "promises.json").read_text())


def unpacked(release, root):
    with tarfile.open(release / "formats.tar.xz") as archive:
        archive.extractall(root, filter="data")
    return root


@pytest.fixture(scope="module")
def stored(release, tmp_path_factory):
    return unpacked(release, tmp_path_factory.mktemp("stored"))


@pytest.fixture(scope="module")
def latest(tmp_path_factory):
    return unpacked(RELEASES[-1], tmp_path_factory.mktemp("latest"))


@pytest.fixture(scope="module")
def revision(stored):
    return read_records(stored / "results")[0].content["MethodsRevision"]


@pytest.fixture(scope="module")
def again(latest):
    """Today's run on the latest stored inputs, atlas and weights, and the outputs that it wrote."""
    out, parcels = latest / "again", latest / "aparc.nii.gz"
    return out, released.run_both_levels(latest / "bids", out, latest / "atlas", parcels)


@pytest.fixture(scope="module")
def sifted_again(latest):
    out = latest / "sifted-again"
    return released.run_filtered(latest / "bids", out, latest / "atlas", *released.RSIFT)


def members(path):
    found = BundleFile(path)
    return {name: found.read(name).source_index.tolist() for name in found.names}


def test_no_option_exit_code_or_argument_is_gone(promises):
    now = released.interface()
    assert missing_from(now["options"], promises["options"]) == []
    assert promises["exit codes"].items() <= now["exit codes"].items()
    for name, arguments in promises["functions"].items():
        assert now["functions"][name][: len(arguments)] == arguments


def test_no_output_or_column_is_gone(again, promises):
    assert missing_from(again[1], promises["outputs"]["both levels"]) == []


@needs_mrtrix
def test_no_output_of_randomized_sift_is_gone(sifted_again, promises):
    assert missing_from(sifted_again, promises["outputs"]["rsift"]) == []


def test_what_is_gone_is_noticed():
    now, promised = {"a.tsv": ["x", "new"]}, {"a.tsv": ["x", "y"], "b.tsv": []}
    assert missing_from(now, promised) == ["b.tsv", "a.tsv: y"]


def test_every_stored_output_opens(stored):
    readers = {
        ".trx": lambda path: BundleFile(path).names or tractrel.load_streamlines(path),
        ".tck": tractrel.load_streamlines,
        ".tsv": table,
        ".h5": lambda path: read_warp(path).steps,
        ".gz": lambda path: read_volume(path, ndim=4 if "csd" in path.name else 3).data,
        ".svg": Path.read_text,
        ".zip": lambda path: zipfile.ZipFile(path).namelist(),
    }
    records = read_records(stored / "results")
    assert [record.state for record in records] == ["done"] * 5
    for record in records:
        for path in map(record.file, record.outputs):
            assert len(readers[path.suffix](path)), path


def alike_since(revision, name, rows):
    """Today's statistics run on every folder, so what has been redefined since is left out."""
    if name == "reliability" and revision < 3:  # a bundle's mean was of its points, not its profile
        rows = rows[~rows["measure"].str.contains("_(?:fa|md|ad|rd)$")]
    if revision < 2:  # large bundles were not sampled for these
        sampled = ["adjacency_voxel_mm", "adjacency_streamline_mm", "shape_similarity"]
        if name == "pairs":
            rows = rows.drop(columns=sampled)
        elif name == "reliability":
            rows = rows[~rows["measure"].str.contains("adjacency|shape_similarity")]
    return rows.drop(columns="note", errors="ignore").reset_index(drop=True)


def test_the_group_level_and_the_pages_run_on_the_stored_folder(
    release, stored, revision, tmp_path
):
    out = shutil.copytree(stored / "results", tmp_path / "results")
    for level in ("participant", "group"):
        result = helpers.tractrel(stored / "bids", out, level, "--reports-only")
        assert result.code == 0, result.err
    sentence = f"Bundles were measured with tractrel {release.name}."
    assert sentence in (out / "sub-c.html").read_text()
    assert "The effect of age was tested" in (out / "group.html").read_text()

    shutil.rmtree(out / "group")
    words = (stored / "bids", out, "group", "--test", "age", "--nprocs", 1)
    result = helpers.tractrel(*words, "--dry-run")
    assert ("4 scans of 2 people" in result.out, "sub-c_ses-1: Its reg" in result.err) == (
        True,
    ) * 2
    result = helpers.tractrel(*words, *released.TRUST)
    assert result.code == 0, result.err
    for name in ("bundles", "profiles", "pairs", "reliability", "connections"):
        then, now = (table(root / f"group/{name}.tsv") for root in (stored / "results", out))
        then, now = (alike_since(revision, name, rows) for rows in (then, now))
        pd.testing.assert_frame_equal(now[then.columns], then, rtol=1e-3)


def test_the_stored_folder_merges_with_its_own_revision_alone(stored, revision, again, tmp_path):
    def merge(*folders):
        return helpers.tractrel(
            tmp_path, tmp_path, "group", "--nprocs", 1, *released.TRUST, "--merge", *folders
        )

    assert merge(stored / "results", stored / "results/group").code == 0
    assert table(tmp_path / "group/bundles.tsv")["participant_id"].nunique() == 6
    assert table(tmp_path / "group/grades.tsv")["n_absent"].isna().all() == (revision == 1)
    refused = merge(again[0] / "group", stored / "results")
    assert (refused.code, f"{stored / 'results'} (revision {revision})" in refused.err) == (
        65,
        True,
    )


def test_the_stored_summaries_pool_but_not_with_todays(stored, promises, again, tmp_path):
    if "meta" not in promises["outputs"]:
        pytest.skip("this release wrote no summaries")
    sites = stored / "results/group/summary", stored / "summary"
    now = released.run_meta(tmp_path / "pooled", *sites)
    assert missing_from(now, promises["outputs"]["meta"]) == []
    own = pd.concat(table(site / "bundle_tests.tsv") for site in sites)
    listed = table(tmp_path / "pooled/group/meta/site_tests.tsv")
    np.testing.assert_allclose(np.sort(listed["estimate"]), np.sort(own["estimate"]), rtol=1e-4)
    refused = helpers.tractrel(tmp_path, tmp_path, "group", "--meta", sites[1], again[0])
    assert (refused.code, "different revisions" in refused.err) == (65, True)


def test_the_stored_atlas_and_autoencoder_label_as_they_did_and_stay_unchanged(
    stored, revision, tmp_path
):
    before = {path: path.stat().st_mtime_ns for path in (stored / "atlas").iterdir()}
    options = ("--labeler", "template", "fiesta", *released.ONE_SCAN, "--no-anatomy")
    released.run_filtered(stored / "bids", tmp_path, stored / "atlas", *options)
    for labeler in ("template", "fiesta"):
        name = f"sub-a/ses-1/dwi/sub-a_ses-1_atlas-small_seg-{labeler}_desc-labelled_tractogram.trx"
        now, then = members(tmp_path / name), members(stored / "results" / name)
        # From revision 2 on, the stored bundles are what the rules left of these, and any that were
        # tracked, which are read with the index -2.
        assert now == then != {} if revision == 1 else now.keys() == then.keys()
        assert all(set(then[bundle]) - {-2} <= set(now[bundle]) for bundle in now)
    assert {path: path.stat().st_mtime_ns for path in (stored / "atlas").iterdir()} == before


def test_the_stored_dfc_network_labels_as_it_did(stored, tmp_path):
    result = released.run_dfc(stored / "bids", tmp_path, stored / "clusters", "--no-anatomy")
    assert result.code == 0, result.err
    name = "sub-a/ses-1/dwi/sub-a_ses-1_atlas-clusters_seg-dfc_desc-labelled_tractogram.trx"
    assert members(tmp_path / name) == members(stored / "clustered" / name) != {}


def test_the_stored_classifier_scores_as_it_did(stored, promises, tmp_path):
    options = released.classifier_options(stored)
    now = released.run_filtered(stored / "bids", tmp_path, stored / "atlas", *options)
    assert missing_from(now, promises["outputs"]["classifier"]) == []
    name = "sub-a/ses-1/dwi/sub-a_ses-1_desc-streamlines_plausibility.tsv"
    scores = [table(root / name)["acceptance"] for root in (tmp_path, stored / "classified")]
    np.testing.assert_allclose(*scores, atol=2e-4)
