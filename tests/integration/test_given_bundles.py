"""Other tools' bundles through both levels."""

import shutil

import nibabel as nib
import numpy as np
import pytest

from tests import helpers
from tests.helpers import MNI, SMALL_BUNDLES, describe, ramp_image
from tests.tool_layouts import LAYOUTS, save, write_layout
from tractrel.demo.anatomy import COURSES, draw_bundle
from tractrel.io.images import write_volume
from tractrel.io.streamlines.bundle_files import BundleFile
from tractrel.steps.register.science.pose import rigid_matrix

GRID = ramp_image().grid
ALONE = ("--labeler", "given", "--no-clean")


def drawn(name, count=30, seed=0, shift=(0, 0, 0)):
    return list(draw_bundle(COURSES[name], count, np.random.default_rng(seed), np.array(shift)))


def give(study, stem, bundles, root=None):
    folder = study.bids.joinpath(*stem.split("_"))
    write_volume(folder / f"dwi/{stem}_space-{MNI}_param-fa_dwimap.nii.gz", ramp_image())
    for name, lines in bundles.items():
        save((root or study.bids).joinpath(*stem.split("_"), f"bundles/{name}.tck"), lines, GRID)


def rows(study, person, out=None, kind="bundles"):
    path = next((out or study.out).glob(f"sub-{person}/dwi/*seg-given_{kind}.tsv"))
    return helpers.table(path).set_index("bundle")


def left_out(study, stem):
    return [part for result in study.record(stem)["Checks"] for part in result["Unusable"]]


def ramp_along(lines):
    """The map is linear, so its mean along a step is its value at the step's middle."""
    middles = np.concatenate([(line[1:] + line[:-1]) / 2 for line in lines])
    lengths = np.concatenate([np.linalg.norm(np.diff(line, axis=0), axis=1) for line in lines])
    return np.average(0.5 + middles @ [0, 1 / 500, 1 / 400], weights=lengths)


def test_every_layout_gives_every_streamline_beside_tractrels_own(study, tmp_path):
    stray = drawn("UF_L", 1)  # which any rule would remove
    bundles = {"AF_L": drawn("AF_L") + stray, "CST_R": drawn("CST_R", 20)}
    for scan in ("sub-01_ses-1", "sub-01_ses-2"):
        study.add(scan)
        for layout in LAYOUTS:
            write_layout(tmp_path / layout, layout, scan, bundles, GRID)
    tools = [tmp_path / layout for layout in LAYOUTS]
    study.run("--labeler", "template", "given", "--no-clean", "--derivatives", *tools)
    labelers = ["template", *(f"given{layout.title()}" for layout in LAYOUTS)]
    assert study.record("sub-01_ses-1")["Parameters"]["labelers"] == labelers
    found = study.table("bundles").query("labeler != 'template'")
    assert len(found) == 2 * 2 * len(LAYOUTS)
    for name, lines in bundles.items():
        own = found[found["bundle"] == name]
        assert (set(own["streamline_count"]), set(own["verdict"])) == ({len(lines)}, {"found"})
        assert own["mean_fa"].to_numpy() == pytest.approx(ramp_along(lines), abs=5e-4)
    stored = BundleFile(next(study.out.glob("sub-01/ses-1/dwi/*1_atlas*Tractseg_desc-lab*.trx")))
    assert np.array_equal(
        stored.read("AF_L").streamlines.points, np.concatenate(bundles["AF_L"]).astype("f4")
    )


@helpers.needs_mrtrix
def test_mean_fa_is_tcksamples_and_cleaning_takes_the_stray(study, tmp_path):
    give(study, "sub-01", {"AF_left": drawn("AF_L", 150) + drawn("UF_L", 1)})
    done = study.participant("--labeler", "given", "--export-bundles", "tck")
    assert done.code == 0, done.err
    path, fa = (next(study.bids.rglob(pattern)) for pattern in ("*.tck", "*.nii.gz"))
    helpers.mrtrix("tcksample", path, fa, tmp_path / "means.txt", "-stat_tck", "mean")
    found = rows(study, "01").set_index("stage")
    means = np.loadtxt(tmp_path / "means.txt")
    assert found["mean_fa"]["labelled"] == pytest.approx(means.mean(), abs=1e-3)
    cleaned = nib.streamlines.load(next(study.out.rglob("*AFL_desc-cleaned*.tck"))).streamlines
    assert len(cleaned) > 120
    assert (
        max(line[:, 2].mean() for line in drawn("UF_L", 1))
        < 0
        < min(line[:, 2].mean() for line in cleaned)
    )


def test_a_bundle_that_the_atlas_lacks_has_one_centreline_however_jobs_are_split(study, tmp_path):
    for seed, person in enumerate(("01", "02", "03")):
        lines = drawn("UF_L", seed=seed, shift=(0, seed, 0))
        bundles = {"Left hook": [line[::-1] for line in lines] if seed else lines}
        give(study, f"sub-{person}", bundles | ({"AF_left": drawn("AF_L")} if seed else {}))
    split = tmp_path / "split"
    for person in ("03", "01", "02"):
        assert study.participant(*ALONE, "--participant-label", person, out=split).code == 0
    study.run(*ALONE)
    assert study.group(out=split).code == 0
    assert helpers.tables_in(split) == helpers.tables_in(study.out)
    profiles = [
        rows(study, person, kind="profiles")["mean"]["Left hook"] for person in ("01", "03")
    ]
    assert np.ptp(profiles[0]) > 0.05
    assert np.abs(profiles[0].to_numpy() - profiles[1].to_numpy()).max() < 0.015
    assert rows(study, "01")["verdict"].to_dict() == {"AF_L": "absent", "Left hook": "found"}

    before = study.record("sub-01")["Atlas"]["Bundles"]
    give(study, "sub-00", {"Left hook": drawn("UF_L", shift=(0, 5, 5))})
    assert study.participant(*ALONE, "--participant-label", "00").code == 0
    assert study.record("sub-00")["Atlas"]["Bundles"] == before


def test_left_is_never_taken_for_right(study, tmp_path):
    right = {"AF_left": drawn("AF_L"), "CST_right": drawn("CST_R"), "hook_left": drawn("UF_L")}
    give(study, "sub-one", right | {"hook_left": drawn("UF_R")})
    mirrored = {name: [line * [-1, 1, 1] for line in lines] for name, lines in right.items()}
    give(study, "sub-all", mirrored)
    give(study, "sub-sound", right)
    done = study.participant(*ALONE)
    assert done.code == 1
    assert "AF_left.tck: left and right are swapped. 3 of 3" in study.record("sub-all")["Error"]
    one = rows(study, "one")
    assert one["verdict"].fillna("n/a").tolist() == ["found", "found", "n/a"]
    assert left_out(study, "sub-one") == [{"Bundle": "hook_left", "Labeler": "given"}]
    assert "named as left, but lies on the right" in one["verdict_reason"]["hook_left"]
    assert np.isnan(one["mean_fa"]["hook_left"])
    assert rows(study, "sound")["centroid_distance_mm"]["hook_left"] < 0.5


def test_names_from_the_user_pool_and_leave_out_and_a_wrong_one_is_doubted(study, tmp_path):
    parts = {"upper": drawn("AF_L", 12), "lower": drawn("AF_L", 9, 1), "junk": drawn("UF_L")}
    give(study, "sub-01", parts | {"CST_right": drawn("UF_R")})
    (tmp_path / "names.tsv").write_text("given\tatlas\nupper\tAF_L\nlower\tAF_L\njunk\tn/a\n")
    done = study.participant(*ALONE, "--bundle-names", tmp_path / "names.tsv")
    found = rows(study, "01")
    assert tuple(found.index) == SMALL_BUNDLES
    assert (found["streamline_count"]["AF_L"], list(found["verdict"])) == (
        21,
        ["found", "doubtful"],
    )
    assert "lie far from those of their name" in done.err
    assert left_out(study, "sub-01") == [{"Bundle": "CST_R", "Labeler": "given"}]


def test_one_persons_damaged_or_misplaced_files_cost_only_their_scan(study, tmp_path):
    for person in ("sound", "cut", "off"):
        give(
            study,
            f"sub-{person}",
            {"AF_left": drawn("AF_L", shift=(0, 150 * (person == "off"), 0))},
        )
    path = study.bids / "sub-cut/bundles/AF_left.tck"
    path.write_bytes(path.read_bytes()[:-500])
    (describe(study.bids) / "sub-zip").mkdir()
    shutil.copy(path, study.bids / "sub-zip/sub-zip_desc-bundles_tractography.trx")
    done = study.participant(*ALONE, "--dry-run")
    assert (done.code, done.out.count("REFUSED")) == (1, 3)
    assert "AF_left.tck does not lie on" in done.err
    assert "sub-sound:" not in done.err


def test_bundles_without_any_image_are_registered_by_their_names(study):
    pose, names = rigid_matrix(np.array([12, 0, 8, 10, 30, -20]), np.zeros(3)), {}
    for own, name in (("AF_left", "AF_L"), ("CST_right", "CST_R"), ("hook", "UF_L")):
        names[name] = [nib.affines.apply_affine(pose, line) for line in drawn(name, seed=3)]
        save(study.bids / f"sub-01/TOM_trackings/{own}.tck", names[name], GRID)
    study.run(*ALONE)
    assert study.table("scans")[["registered_from", "registration_failed"]].values.tolist() == [
        ["bundles", 0]
    ]
    stored = BundleFile(next(study.out.glob("sub-01/dwi/*space-*labelled*.trx")))
    errors_mm = stored.read("hook").streamlines.points - np.concatenate(drawn("UF_L", seed=3))
    assert np.linalg.norm(errors_mm, axis=1).max() < 2.5
