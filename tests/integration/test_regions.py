"""Bundles of `--regions`, through both levels. The scans' FA is a ramp that tells each place."""

import json
import shutil

import numpy as np
import pytest
from pandas.testing import assert_frame_equal

from tests.helpers import MNI, SmallStudy, Snapshot, stored_as, table, write_small_atlas
from tractrel.demo.anatomy import COURSES, draw_bundle
from tractrel.geometry.streamlines import Streamlines
from tractrel.geometry.volume import Grid, Volume
from tractrel.io.images import read_volume, write_volume
from tractrel.io.streamlines.files import read_streamlines, write_streamlines

GRID = Grid.around(np.array([[-78, -110, -70], [78, 76, 86]]), 2)
ROWS = [
    "long_L\tinclude\tsphere:-42,-18,-16,9",  # along ILF_L, which the atlas lacks
    "long_L\tinclude\tmasks/occipital.nii.gz",
    "motor_R\tstart\tsphere:18,-26,68,16",  # the atlas's CST_R
    "motor_R\tend\tsphere:5,-28,-42,8",
    "nowhere\tinclude\tsphere:-42,-18,-16,9",
    "nowhere\tinclude\tsphere:26,-20,28,8",
]


def ball(centre, radius_mm):
    inside = np.linalg.norm(GRID.centres() - centre, axis=1) <= radius_mm
    return Volume(inside.reshape(GRID.shape), GRID.affine)


def define(folder, rows=ROWS, mask=None):
    write_volume(folder / "masks/occipital.nii.gz", mask or ball([-32, -70, 0], 10))
    (folder / "regions.tsv").write_text("\n".join(["bundle\trole\tregion", *rows]))
    return "--regions", folder / "regions.tsv"


def add(study, stem, shift_mm=0):
    own = draw_bundle(COURSES["ILF_L"], 60, np.random.default_rng(len(stem)), shift_mm)
    study.add(stem, [*study.draw(), *own])


def rows_of(study, stem, name, out=None):
    return table(next((out or study.out).glob(f"{stem}/dwi/*_{name}.tsv")))


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    root = tmp_path_factory.mktemp("regions")
    study = SmallStudy(root, write_small_atlas(tmp_path_factory.mktemp("atlas") / "small"))
    add(study, "sub-1")
    add(study, "sub-22", [1, 4, 1])
    study.options = (*define(root), "--export-bundles", "tck")
    study.first = study.participant(*study.options)
    assert study.first.code == 0, study.first.err
    return Snapshot(root, study)


@pytest.fixture
def done(finished):
    return finished.restore()


def test_joined_regions_give_a_bundle_and_others_a_reason(done):
    rows = rows_of(done, "sub-1", "bundles").query("stage == 'labelled'").set_index("bundle")
    assert rows["verdict"][["long_L", "motor_R", "nowhere"]].tolist() == ["found"] * 2 + ["absent"]
    assert rows["streamline_count"][["long_L", "motor_R", "nowhere"]].tolist() == [60, 40, 0]
    assert "nowhere is absent" in done.first.err
    assert rows["se_fa"]["long_L"] > 0
    assert np.isnan(rows["centroid_distance_mm"]["long_L"])
    assert len(read_streamlines(next(done.out.glob("sub-1/dwi/*longL_desc-labelled*.tck")))) == 60
    nodes = read_volume(next(done.out.glob("sub-1/dwi/*longL_desc-nodes_dseg.nii.gz")))
    assert nodes.points_where(nodes.data > 0)[:, 1].max() < -12  # though the bundle reaches 2
    assert "long_L" in (done.out / "sub-1.html").read_text()


def test_nodes_run_between_the_regions_whatever_the_bundles_own_ends(done):
    def ramp(y, z):
        return pytest.approx(0.5 + y / 500 + z / 400, abs=0.013)

    for stem in ("sub-1", "sub-22"):
        profiles = rows_of(done, stem, "profiles").query("stage == 'cleaned'").groupby("bundle")
        ends = {name: own["mean"].iloc[[0, -1]].tolist() for name, own in profiles}
        assert ends["long_L"] == [ramp(-68, 0), ramp(-20, -15)]  # posterior to anterior
        assert ends["motor_R"] == [ramp(-24, 62), ramp(-28, -40)]  # from start to end


def test_the_atlass_bundles_are_as_they_are_without_regions(done, tmp_path):
    assert done.participant("--participant-label", 1, out=tmp_path).code == 0
    for name in ("bundles", "profiles"):
        alone = rows_of(done, "sub-1", name, tmp_path)
        beside = rows_of(done, "sub-1", name).query("bundle in ['AF_L', 'CST_R']")
        assert_frame_equal(
            alone, beside.reset_index(drop=True), check_dtype=False, check_exact=True
        )


def test_sites_pool_what_they_define_alike_and_nothing_else(done, tmp_path):
    other = SmallStudy(tmp_path, done.atlas)
    add(other, "sub-333", [-1, -3, 0])
    regions = define(tmp_path, ROWS[::-1], stored_as(ball([-32, -70, 0], 10), "LPS"))
    assert other.participant(*regions).code == 0
    assert other.record("sub-333")["Atlas"] == done.record("sub-1")["Atlas"]
    assert str(tmp_path) not in json.dumps(other.record("sub-333")["Atlas"])
    assert done.group("--merge", other.out).code == 0
    assert done.table("profiles", bundle="long_L", node=50, stage="cleaned")["mean"].count() == 3

    define(tmp_path, mask=ball([-32, -62, 0], 10))
    assert other.participant(*regions).code == 0
    rerun = other.record("sub-333")["Atlas"]["Bundles"]["long_L"]
    assert float(rerun["Centreline"].split()[1]) == pytest.approx(-61, abs=3)
    assert "define long_L by different regions" in done.group("--merge", other.out).err


def test_a_changed_mask_is_refused_for_only_some_of_a_folders_people(done):
    define(done.bids.parent, mask=ball([-32, -62, 0], 10))
    result = done.participant(*done.options, "--participant-label", 1)
    assert result.code and "regions of long_L" in result.err


def test_bundles_takes_their_names(done, tmp_path):
    words = (*done.options[:2], "--participant-label", 1, "--bundles")
    assert done.participant(*words, "long_L", out=tmp_path).code == 0
    alone, beside = (rows_of(done, "sub-1", "profiles", out) for out in (tmp_path, None))
    assert_frame_equal(
        alone,
        beside.query("bundle == 'long_L'").reset_index(drop=True),
        check_dtype=False,
        check_exact=True,
    )
    assert "Try long_L" in done.participant(*words, "long_l", out=tmp_path).err


def test_labels_of_a_parcellation_give_each_scan_its_course(done, tmp_path, template):
    shutil.rmtree(done.out)
    regions = define(
        tmp_path, ["own\tstart\tparcellation:1011,1013", "own\tend\tparcellation:1033"]
    )
    regions = (*regions, "--bundles", "own")
    assert "Add their aparc+aseg" in done.participant(*regions).err
    labels = 2.0 * (template.mask.on(GRID).data > 0.5)
    labels[ball([-22, -92, 2], 12).data] = 1011
    write_volume(tmp_path / "aparc.nii", Volume(labels, GRID.affine))
    regions = (*regions, "--parcellation", tmp_path / "aparc.nii")
    assert "has no label 1033" in done.participant(*regions).err
    labels[ball([-38, 2, -32], 10).data] = 1033
    write_volume(tmp_path / "aparc.nii", Volume(labels, GRID.affine))
    done.run(*regions)
    assert done.table("bundles")["verdict"].eq("found").all()
    entry = done.record("sub-1")["Atlas"]["Bundles"]["own"]
    course = np.array(entry["Centreline"].split(), float).reshape(-1, 3)
    assert course[[0, -1], 1] == pytest.approx([-88, 0], abs=5)
    assert entry["NodesRun"] == "posterior to anterior"


def test_they_go_with_a_lesion_and_with_another_tools_bundles(done, tmp_path):
    folder, stem = done.bids / "sub-1/dwi", f"sub-1_space-{MNI}"
    write_volume(folder / f"{stem}_label-lesion_roi.nii.gz", ball([-38, -46, -5], 6))
    given = Streamlines.of(draw_bundle(COURSES["AF_L"], 30, np.random.default_rng(0)))
    write_streamlines(folder / f"{stem}_bundle-AFL_streamlines.tck", given)
    words = (
        *done.options[:2],
        "--participant-label",
        1,
        "--level",
        "minimal",
        "--labeler",
        "given",
    )
    assert "needs a labeler of tractrel's own" in done.participant(*words, out=tmp_path).err
    result = done.participant(*words, "template", out=tmp_path)
    assert result.code == 0, result.err
    assert rows_of(done, "sub-1", "seg-given_bundles", tmp_path)["bundle"].unique() == ["AF_L"]
    own = rows_of(done, "sub-1", "seg-template_profiles", tmp_path).query("bundle == 'long_L'")
    assert own["node"][own["lesion_share"].idxmax()] == pytest.approx(45, abs=10)
