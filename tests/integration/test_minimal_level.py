"""`--level minimal` against `full`."""

import re

import pandas as pd
import pytest

from tests import helpers

MINIMAL = ("--level", "minimal")


@pytest.fixture(scope="module")
def study(tmp_path_factory, small_atlas):
    study = helpers.SmallStudy(tmp_path_factory.mktemp("levels"), small_atlas)
    for scan in ("sub-01_ses-1", "sub-01_ses-2", "sub-02_ses-1", "sub-02_ses-2"):
        study.add(scan)
    study.run(*MINIMAL)
    return study


def test_it_keeps_one_copy_of_the_bundles_and_no_steps(study):
    (path,) = study.out.glob("sub-01/ses-1/dwi/*.trx")
    assert re.search("space-.*desc-cleaned", path.name)
    assert not list(study.out.glob("logs/work/steps/sub-*"))


def test_the_cleaned_stage_gives_the_same_tables(study):
    full = study.out.with_name("full")
    assert (study.participant(out=full).code, study.group(out=full).code) == (0, 0)
    for name in ("bundles", "profiles", "reliability", "grades"):
        ours, theirs = (
            helpers.table(out / f"group/{name}.tsv").query("stage == 'cleaned'")
            for out in (study.out, full)
        )
        assert len(ours)
        pd.testing.assert_frame_equal(ours.reset_index(drop=True), theirs.reset_index(drop=True))


def test_only_what_is_damaged_or_changed_is_computed_again(study):
    def computed(*options):
        done = study.participant(*MINIMAL, *options)
        assert done.code == 0, done.err
        return sorted(set(re.findall(r"(sub-\S+): labelling", done.err)))

    before = helpers.tables_in(study.out)
    assert computed() == []
    next(study.out.glob("sub-02/ses-1/dwi/*_profiles.tsv")).write_text("")
    assert computed() == ["sub-02_ses-1"]
    assert computed("--participant-label", "02") == []
    assert helpers.tables_in(study.out) == before
    next(study.bids.glob("sub-02/ses-2/dwi/*.tck")).touch()
    assert computed() == ["sub-02_ses-2"]


def test_the_page_counts_every_stage(browser, study):
    counts = study.table("bundles", participant_id="sub-01", session_id="ses-1", bundle="AF_L")
    labelled, cleaned = counts["streamline_count"]
    browser.open(study.out / "sub-01.html")
    browser.choose(scan="ses-1", stage="labelled", bundle="AF_L")
    assert browser.texts("#key > span") == [f"{cleaned} kept", f"{labelled - cleaned} removed"]
    browser.raise_errors()
