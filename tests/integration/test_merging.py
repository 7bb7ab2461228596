import shutil
import sys

import numpy as np
import pandas as pd
import pytest

from tests import helpers
from tests.helpers import ramp_image
from tractrel.derivatives.methods import METHODS_REVISION


def test_results_under_another_atlas_are_compared_unpaired(study, tmp_path):
    for visit in "12":
        study.add(f"sub-a_ses-{visit}")
    study.run()
    before = study.table("bundles", stage="labelled")["streamline_count"].mean()
    first, study.out = study.out, tmp_path / "second"
    study.atlas = shutil.copytree(study.atlas, tmp_path / "other")
    (study.atlas / "AF_L.tck").rename(study.atlas / "arcuate.tck")
    study.run("--threshold-scale", 0.4)
    assert study.group("--compare-with", first).code == 0
    row = study.table("labeler_tests", stage="labelled", measure="mean_count").iloc[0]
    assert (row["labeler"], row["test"], row["n"]) == ("small:template", "unpaired", 4)
    assert row["mean_difference"] == pytest.approx(
        before - study.table("bundles", stage="labelled")["streamline_count"].mean()
    )


def test_scans_made_in_different_ways_are_not_pooled(study):
    study.add("sub-a")
    study.add("sub-b")
    study.run()
    options = ("--participant-label", "b", "--threshold-scale", 0.5, "--replace")
    assert study.participant(*options).code == 0
    result = study.group()
    assert result.code == 65
    assert "threshold_scale: 1.0 against 0.5" in result.err


@pytest.fixture(scope="module")
def finished_sites(tmp_path_factory, small_atlas):
    root, rng = tmp_path_factory.mktemp("sites"), np.random.default_rng(0)
    sites = [helpers.SmallStudy(root / name, small_atlas) for name in ("north", "south")]
    for shift, site in enumerate(sites):
        for label in range(4):
            fa = ramp_image()
            site.add(f"sub-{label}", fa=fa.with_data(fa.data + 0.2 * shift + rng.normal(0, 0.01)))
        groups = ["a", "a", "a", "b"] if shift else ["a", "b", "b", "b"]
        pd.DataFrame({"participant_id": range(4), "group": groups}).to_csv(
            site.bids / "participants.tsv", sep="\t", index=False
        )
        site.run()
    return helpers.Snapshot(root, sites)


@pytest.fixture
def two_sites(finished_sites):
    return finished_sites.restore()


def test_sites_without_streamlines_or_pairs_are_still_tested(two_sites, tmp_path):
    for site in two_sites:
        shutil.rmtree(site.out / "group")
        for path in site.out.glob("sub-*/dwi/*.trx"):
            path.unlink()
    pooled, folders = tmp_path / "pooled", [site.out for site in two_sites]
    result = helpers.tractrel(pooled, pooled, "group", "--merge", *folders, "--test", "group")
    assert result.code == 0, result.err
    assert "adds no pairs" in result.err
    assert helpers.table(pooled / "group/pairs.tsv").empty
    assert helpers.table(pooled / "group/bundle_tests.tsv")["n"].max() == 8


def test_the_page_of_two_sites_links_only_its_own_people(two_sites, browser):
    north, south = two_sites
    assert north.group("--merge", south.out, "--test", "group").code == 0
    browser.open(north.out / "group.html")
    assert len(browser.find("#cohort .tile")) == 8 and browser.find("#sites .boxlayer")
    linked = browser.texts("#scans td:first-child a")
    assert sorted(linked) == [f"north:sub-{label}" for label in range(4)]
    browser.assert_sound()


def test_sites_merge_from_their_tables_alone(two_sites, tmp_path):
    north, south = two_sites
    assert north.group("--merge", south.out, "--test", "group").code == 0
    whole = north.table("profile_tests")
    assert whole["p_fwe"].min() > 0.05
    assert north.table("site_effects", measure="fa")["site_share"].min() > 0.9
    assert north.table("scans")["participant_id"].tolist()[3:5] == ["north:sub-3", "south:sub-0"]

    (tmp_path / "some.tsv").write_text(
        "participant_id\tgroup\n" + "".join(f"north:{n}\t{'ab'[n % 2]}\n" for n in range(4))
    )
    options = ("--participants", tmp_path / "some.tsv", "--test", "group", "--bundles", "AF_L")
    assert north.group("--merge", south.out, *options).code == 0
    tested = north.table("profile_tests")
    assert (set(tested["bundle"]), tested["n"].max()) == ({"AF_L"}, 4)
    assert "itself a merge" in south.group("--merge", north.out / "group").err

    sent = [
        shutil.copytree(site.out / "group", tmp_path / "sent" / site.out.parent.name)
        for site in two_sites
        if site.group("--share-columns", "group").code == 0
    ]
    pooled = tmp_path / "pooled"
    result = helpers.tractrel(
        pooled, pooled, "group", "--nprocs", 1, "--merge", *sent, "--test", "group"
    )
    assert result.code == 0, result.err
    pd.testing.assert_frame_equal(helpers.table(pooled / "group/profile_tests.tsv"), whole)

    south.atlas = shutil.copytree(south.atlas, tmp_path / "other")
    (south.atlas / "CST_R.tck").unlink()
    assert south.participant("--replace").code == 0
    result = north.group("--merge", south.out)
    assert (result.code, "\n  atlas: " in result.err) == (65, True)


def test_sites_pool_their_summaries_and_exclusions_reach_every_table(two_sites, tmp_path, rng):
    for site in two_sites:
        for label in "45":  # a summary withholds what rests on fewer people
            fa = ramp_image()
            site.add(f"sub-{label}", fa=fa.with_data(fa.data + rng.normal(0, 0.01)))
        (site.bids / "participants.tsv").write_text(
            "participant_id\tage\n0\t20\n1\t31\n2\t45\n3\t52\n4\t24\n5\t49\n"
        )
        assert site.participant().code == 0
        assert site.group("--test", "age").code == 0
    (north, south), pooled = two_sites, tmp_path / "pooled"
    meta = ("group", "--meta", north.out / "group/summary", south.out)
    assert helpers.tractrel(pooled, pooled, *meta).code == 0
    assert set(helpers.table(pooled / "group/meta/site_tests.tsv")["n"]) == {6}
    assert (pooled / "meta.html").exists()

    (tmp_path / "exclude.tsv").write_text("participant_id\tbundle\n0\tAF_L\n")
    options = ("--merge", south.out, "--exclude", tmp_path / "exclude.tsv")
    assert "north:sub-0 or south:sub-0" in north.group(*options).err
    (tmp_path / "exclude.tsv").write_text("participant_id\tbundle\nsouth:0\tAF_L\nnorth:1\n")
    assert north.group(*options).code == 0
    for name in ("bundles", "profiles", "centroids", "pairs"):
        rows = north.table(name)
        seen = {
            (who, bundle)
            for _, own in rows.filter(like="participant_id").items()
            for who, bundle in zip(own, rows["bundle"], strict=True)
        }
        assert len(seen) == 24 - 3
        assert not seen & {
            ("south:sub-0", "AF_L"),
            ("north:sub-1", "AF_L"),
            ("north:sub-1", "CST_R"),
        }

    for level in (south.participant("--no-anatomy", "--replace"), south.group("--test", "age")):
        assert level.code == 0
    assert north.group("--test", "age").code == 0
    assert "anatomy: True against False" in helpers.tractrel(pooled, pooled, *meta).err


def test_different_revisions_are_not_pooled(study, tmp_path, monkeypatch):
    study.add("sub-a")
    study.add("sub-b")
    study.run()
    older = shutil.copytree(study.out, tmp_path / "sent/older")
    for name, module in list(sys.modules.items()):
        if name.startswith("tractrel.") and "METHODS_REVISION" in vars(module):
            monkeypatch.setattr(module, "METHODS_REVISION", METHODS_REVISION + 1)
    assert study.group(out=older).code == 0
    shutil.rmtree(older / "logs")  # which know where its input is

    assert study.participant("--participant-label", "b", "--replace").code == 0
    result = study.group()
    assert (result.code, "sub-a_record" in result.err, "sub-b_rec" in result.err) == (
        65,
        True,
        False,
    )
    for label in "ab":  # the very same data would count once
        study.add(f"sub-{label}")
    assert study.participant("--replace").code == 0
    for folder in (older, older / "group"):
        result = study.group("--merge", folder)
        assert result.code == 65
        assert result.err.strip().endswith(f":\n  {folder} (revision {METHODS_REVISION})")
