"""What is known to be wrong, or was acquired otherwise, never passes for a finding."""

import numpy as np
import pytest

from tests import helpers
from tractrel.atlas.spaces import DEFAULT_SPACE, read_template, template_folder
from tractrel.geometry.volume import Grid, Volume
from tractrel.io.images import write_volume

TEST = ("--test", "group", "--permutations", 200)


def anisotropy(rng, voxel_mm=4, scale=1.0):
    template = read_template(template_folder(DEFAULT_SPACE))
    grid = Grid.around(np.array([[-78, -110, -70], [78, 76, 86]]), voxel_mm)
    white, brain = template.anisotropy.on(grid).data, template.mask.on(grid).data > 0.5
    fa = 0.1 + 0.5 * white + rng.normal(0, 0.01, grid.shape)
    return Volume(scale * fa * brain, grid.affine)


@pytest.fixture(scope="module")
def faulty(tmp_path_factory, small_atlas):
    """Three sound controls; three patients with larger voxels; and two with faults."""
    study = helpers.SmallStudy(tmp_path_factory.mktemp("faulty"), small_atlas)
    rng = np.random.default_rng(0)
    for person in "abc":
        study.add(f"sub-{person}", fa=anisotropy(rng))
    for person in "def":
        study.add(f"sub-{person}", fa=anisotropy(rng, 5, scale=0.85))
    fa = anisotropy(rng, 5)
    path = study.add("sub-thresholded", fa=fa.with_data(fa.data * (fa.data > 0.2)))
    mask = path.with_name(path.name.replace("tractogram.tck", "desc-brain_mask.nii.gz"))
    write_volume(mask, fa.with_data(fa.data > 0))
    study.add("sub-unregistered", fa=helpers.ramp_image())
    groups = dict.fromkeys("abc", "control")
    groups |= dict.fromkeys([*"def", "thresholded", "unregistered"], "patient")
    rows = "".join(f"{person}\t{group}\n" for person, group in groups.items())
    (study.bids / "participants.tsv").write_text(f"participant_id\tgroup\n{rows}")
    study.defaults = ("--track-bundles", "never", "--trust", "coverage")  # only two bundles
    assert study.participant("--no-clean", "--no-fill").code == 0
    result = study.group(*TEST)
    assert result.code == 0, result.err
    return study


def test_an_unusable_scan_or_map_enters_no_table(faulty):
    rows = faulty.table("excluded").set_index("participant_id")
    assert (set(rows["by"]), set(rows["level"])) == ({"tractrel"}, {"patient"})
    assert rows["scalar"].fillna("all").to_dict() == {
        "sub-thresholded": "fa",
        "sub-unregistered": "all",
    }
    for path in (faulty.out / "group").glob("*.tsv"):
        assert ("sub-unregistered" in path.read_text()) == (path.stem in ("scans", "excluded"))
    assert faulty.table("profiles", participant_id="sub-thresholded").empty
    own = faulty.table("bundles", participant_id="sub-thresholded")
    assert (own["mean_fa"].count(), own["length_mm"].count()) == (0, 2)
    page = (faulty.out / "group.html").read_text()
    assert "Left out: 1 of 8 scans (control: 0 of 3; patient: 1 of 5)" in page
    assert "Left out in part: 1 of 8 scans (control: 0 of 3; patient: 1 of 5)" in page


def test_a_protocol_that_goes_with_the_group_leaves_no_test(faulty):
    scans = faulty.table("scans", state="done")
    assert scans["voxel_mm"].tolist() == ["4 x 4 x 4"] * 3 + ["5 x 5 x 5"] * 4
    assert scans["protocol"].tolist() == ["P2"] * 3 + ["P1"] * 4
    means = faulty.table("bundles", bundle="AF_L")["mean_fa"]
    assert means[:3].min() > means[3:6].max()
    tests = faulty.table("bundle_tests")
    assert (tests["p"].count(), tests["note"].str.contains("protocol").all()) == (0, True)
    assert faulty.table("findings").empty


def test_the_group_level_can_overrule_a_recorded_check(faulty):
    result = faulty.group("--trust", "registration", "--dry-run")
    assert (result.code, "8 scans of 8 people" in result.out) == (0, True)
    result = faulty.group("--participant-label", "unregistered", "--dry-run")
    assert (result.code, "every scan is left out" in result.err) == (18, True)
