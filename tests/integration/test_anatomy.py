"""Whole runs on scans whose bundles are whole, displaced, cut or not there at all."""

import shutil
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from scipy.spatial import KDTree
from trx import trx_file_memmap

import tractrel
from tests import helpers
from tests.helpers import MNI, SMALL_BUNDLES, table
from tests.phantom import fibre_shares, write_dwi
from tractrel.atlas.derived import Anatomy
from tractrel.atlas.resolve import resolve_atlas
from tractrel.demo.anatomy import COURSES, draw_bundle, smooth_field
from tractrel.geometry.resampling import resample
from tractrel.geometry.streamlines import Streamlines
from tractrel.geometry.volume import Grid
from tractrel.interfaces import Judge, Label
from tractrel.io.files import read_json
from tractrel.io.streamlines.bundle_files import BundleFile
from tractrel.steps.select.science.rules import RULES

SHIFT_MM = np.array([3.0, 4, 0])  # across the corticospinal tract
SMALL = ("--n-streamlines", 3000, "--fill-candidates", 300, "--no-clean")


def write_scan(study, stem, rng, *, damaged):
    """Two bundles among other fibres. If `damaged`, one is displaced and the other cut."""
    bundles = {
        name: draw_bundle(COURSES[name], 300, rng, SHIFT_MM * (damaged and name == "CST_R"))
        for name in SMALL_BUNDLES
    }
    lines = Streamlines.of(np.concatenate(list(bundles.values())))
    grid = Grid.around(lines.points, 2.5, 16)
    shares, directions = fibre_shares(lines, grid)
    flow = smooth_field(grid, 1, 15, rng).data.reshape(-1, 3)
    others = np.abs(flow @ directions.T).argmax(axis=1)
    shares[np.arange(len(others)), others] += 0.4 * (1 - shares.sum(axis=1))
    if damaged:
        middle = bundles["AF_L"][:, 35].mean(axis=0)
        shares[np.linalg.norm(grid.centres() - middle, axis=1) < 10] = 0
    brain = KDTree(lines.points[::7]).query(grid.centres(), distance_upper_bound=13)[0] < 13
    base = study.bids.joinpath(*stem.split("_"), "dwi", f"{stem}_space-{MNI}")
    write_dwi(base, grid, shares, directions, brain, rng)
    return Streamlines.of(bundles["CST_R"])


@pytest.fixture(scope="module")
def scans(tmp_path_factory, small_atlas):
    root, rng = tmp_path_factory.mktemp("anatomy"), np.random.default_rng(0)
    study = helpers.SmallStudy(root, root / "atlas")
    assert helpers.tools("atlas", "import", small_atlas, study.atlas).code == 0
    assert helpers.tools("atlas", "train", study.atlas, "--steps", 300).code == 0
    write_scan(study, "sub-a_ses-1", rng, damaged=False)
    study.displaced = write_scan(study, "sub-a_ses-2", rng, damaged=True)
    study.defaults = ("--trust", "registration")  # two bundles are no brain
    study.run(*SMALL)
    return study


def result(study, session, ending):
    return next(study.out.glob(f"sub-a/ses-{session}/dwi/sub-a_ses-{session}_{ending}"))


def test_a_bundle_that_a_lesion_cuts_is_neither_found_nor_filled_nor_compared(scans):
    rows = scans.table("bundles", bundle="AF_L").set_index(["session_id", "stage"])
    whole, cut = rows.loc["ses-1"], rows.loc["ses-2"]
    assert (set(whole["verdict"]), set(cut["verdict"])) == ({"found"}, {"absent"})
    assert 2000 < whole["streamline_count"].tolist()[0] < whole["streamline_count"]["filled"]
    assert cut["streamline_count"].nunique() == 1
    assert cut["mean_fa"].isna().all()
    pairs = scans.table("pairs", pair="within", stage="labelled").set_index("bundle")["wdsc"]
    assert pairs.isna().to_dict() == {"AF_L": True, "CST_R": False}
    assert scans.table("grades", stage="labelled")["n_absent"].tolist() == [1, 0]
    assert scans.table("scans")["n_found"].tolist() == [2, 1]


@pytest.mark.parametrize("generated", [False, True])
def test_a_displaced_bundle_is_followed_to_where_it_lies(scans, generated):
    assert set(scans.table("bundles", bundle="CST_R")["verdict"]) == {"found"}
    found = BundleFile(result(scans, 2, "atlas*filled*.trx")).read("CST_R")

    def middle(lines):
        points = resample(lines, 100).reshape(-1, 3)
        return points[np.abs(points[:, 2] - 10) < 25, :2].mean(axis=0)

    own = found[found.generated == generated].streamlines
    assert np.linalg.norm(middle(own) - middle(scans.displaced)) < 1


def test_each_streamline_says_where_it_came_from(scans):
    stored = trx_file_memmap.load(str(result(scans, 1, "atlas*filled*.trx")))
    source, tracked, generated = (
        np.ravel(stored.data_per_streamline[name])
        for name in ("source_index", "tracked", "generated")
    )
    assert ((source >= 0) + tracked + generated == 1).all()
    assert (source.min(), tracked.any(), generated.any()) == (-1, True, True)
    rows = scans.table("bundles", session_id="ses-1", stage="filled")
    assert rows["tracked_count"].sum() == tracked.sum()
    whole_brain = tractrel.load_streamlines(result(scans, 1, "*wholebrain*.trx"))
    for row in np.flatnonzero(source >= 0)[::10]:
        inner = stored.streamlines[int(row)][1:-1]
        assert KDTree(whole_brain[source[row]]).query(inner)[0].max() == 0


def test_generated_streamlines_obey_the_rules(scans):
    judged = scans.record("sub-a_ses-1")["Steps"]["judge_template"]["Bundles"]["AF_L"]
    rules = (
        Anatomy(resolve_atlas(str(scans.atlas))).rules("AF_L").moved(np.array(judged["ShiftMM"]))
    )
    found = BundleFile(result(scans, 1, "atlas*filled*.trx")).read("AF_L")
    assert found.generated.sum() > 100
    assert rules.pass_whole(found[found.generated].streamlines).all()


def test_threads_change_no_tracked_streamline(scans, tmp_path):
    options = ("--session-label", 1, "--nprocs", 2, "--use-plugin", tmp_path / "linear.yml")
    (tmp_path / "linear.yml").write_text("plugin: Linear")
    assert scans.participant(*SMALL, *options, out=tmp_path / "out").code == 0
    assert helpers.tables_in(tmp_path / "out").items() <= helpers.tables_in(scans.out).items()


def test_a_given_tractogram_is_tracked_from_its_fod_or_else_from_itself(scans, tmp_path):
    study = helpers.SmallStudy(tmp_path, scans.atlas)
    study.defaults = (*scans.defaults, "--no-fill", "--no-clean", "--bundles", "AF_L", "--replace")
    folder = study.add("sub-a").parent
    refused = study.participant("--track-bundles", "always")
    assert (refused.code, "has no FOD or DWI" in refused.err) == (1, True)
    assert study.participant("--track-bundles", "always", "--no-anatomy").code == 64

    def tracked(*options):
        study.run(*options)
        row = study.table("bundles").iloc[0]
        return row["tracked_from"], row["tracked_count"] > 1000

    assert tracked() == ("tractogram", True)
    for name in ("model-csd_param-fod_label-WM", "model-tensor_param-fa"):
        made = result(scans, 1, f"{name}_dwimap.nii.gz")
        (folder / f"sub-a_space-{MNI}_{name}_dwimap.nii.gz").write_bytes(made.read_bytes())
    assert tracked() == tracked("--track-bundles", "always") == ("fod", True)
    assert tracked("--track-bundles", "never") == ("none", False)


def test_tracking_does_not_bring_back_what_a_filter_took(scans, tmp_path):
    lines = result(scans, 1, "*wholebrain*.trx")
    np.save(tmp_path / "none.npy", np.zeros(3000, np.float32))
    given = {"tractogram": lines, "atlas": scans.atlas, "bundles": ["AF_L"]}
    given |= {"acceptance": tmp_path / "none.npy", "min_acceptance": 0.5}
    candidates = Label(**given).run(cwd=str(tmp_path)).outputs.candidates
    judge = Judge(**given, candidates=candidates, fod=result(scans, 1, "*-fod_*.nii.gz"))
    made = judge.run(cwd=str(tmp_path)).outputs
    assert BundleFile(Path(made.labelled)).names == []
    assert read_json(Path(made.verdicts))["AF_L"]["Verdict"] == "absent"

    sifted = ("--tracker", "mrtrix", "--sift-target", 100, "--track-bundles", "always")
    for options in (sifted, ("--plausibility", "rsift")) if shutil.which("tcksift") else ():
        assert (
            "not tracked: it would undo the filter" in scans.participant(*options, "--dry-run").out
        )


def test_exported_nodes_lie_where_the_profile_was_taken(study):
    study.add("sub-a")
    study.run("--export-bundles", "trk", "--export-space", "template", "--bundles", "CST_R")
    (nodes,) = map(nib.load, study.out.glob("sub-a/dwi/*_bundle-CSTR_desc-nodes_dseg.nii.gz"))
    fa, values = helpers.ramp_image(), np.asarray(nodes.dataobj)
    np.testing.assert_allclose(nodes.affine, fa.affine)
    profile = study.table("profiles", stage="cleaned")["mean"].to_numpy()
    # The map changes by 0.015 across one of its 6 mm voxels.
    assert np.abs(fa.data[values > 0] - profile[values[values > 0].astype(int) - 1]).mean() < 0.008
    assert (values[values > 0].min(), values.max()) == (1, 100)
    (exported,) = study.out.glob(f"sub-a/dwi/*space-{MNI}_*CSTR_desc-cleaned_tractogram.trk")
    assert len(tractrel.load_streamlines(exported)) == 40


def test_two_sides_in_one_file_are_found_and_measured_apart(tmp_path, rng):
    sides = {side: draw_bundle(COURSES[f"UF_{side}"], 140, rng) for side in "LR"}
    model = np.concatenate([lines[40:] for lines in sides.values()])
    tractrel.save_streamlines(model, tmp_path / "atlas/F_L_R.tck")
    study = helpers.SmallStudy(tmp_path, tmp_path / "atlas")
    study.add("sub-a", [*sides["L"][:40], *sides["R"][:40]])
    study.add("sub-b", sides["L"][:40])
    study.run("--no-clean")
    rows = study.table("bundles").set_index(["participant_id", "bundle"])
    assert rows.loc["sub-a", "streamline_count"].to_dict() == {"F_L_R": 80, "F_L": 40, "F_R": 40}
    assert set(rows.loc["sub-a", "verdict"]) == {"found"}
    assert rows.loc["sub-a", "centroid_distance_mm"].max() < 2
    verdicts = rows.loc["sub-b", "verdict"].to_dict()
    assert verdicts == {"F_L_R": "doubtful", "F_L": "found", "F_R": "absent"}


def test_the_table_accounts_for_every_streamline_and_the_rules_can_be_turned_off(study):
    lines, zigzag = study.draw(), 6 * np.sin(np.arange(60) / 1.5)[:, None] * [1, 0, 0]
    study.add("sub-a", [*lines, *(line + zigzag for line in lines[:5])])
    counts = {}
    for options in ((), ("--no-anatomy",)):
        study.run("--no-clean", "--replace", *options)
        counts[options] = study.table("bundles", bundle="AF_L").iloc[0]
    ruled, plain = counts.values()
    assert (plain["streamline_count"], ruled["streamline_count"]) == (45, 40)
    assert ruled["streamline_count"] + sum(ruled[f"removed_{rule}"] for rule in RULES) == 45
    assert ruled["removed_gap"] == 0
    assert np.isnan(plain["removed_ends"])


@pytest.mark.parametrize(("bundles", "is_usable"), [((), False), (("CST_L", "AF_L"), True)])
def test_lacking_all_bundles_is_a_fault_and_lacking_two_may_be_true(
    demo_atlas, tmp_path, rng, bundles, is_usable
):
    study = helpers.SmallStudy(tmp_path, demo_atlas)
    study.add("sub-a", helpers.random_walks(rng, 200, spread=8))
    assert study.participant("--no-clean", *(("--bundles", *bundles) if bundles else ())).code == 0
    checks = study.record("sub-a")["Checks"]
    (result,) = (each for each in checks if "bundles were found" in each["Message"])
    assert result["Unusable"] == ([] if is_usable else [{}])


@pytest.mark.parametrize("turn", [np.eye(3), np.diag([1, -1, 1]), np.eye(3)[[0, 2, 1]]])
def test_a_turned_tractogram_holds_no_bundle_and_is_unusable(visit, demo_atlas, tmp_path, turn):
    study, centre = helpers.SmallStudy(tmp_path, demo_atlas), np.array([0, -18, 12])
    lines = visit.registration.to_template.move(visit.streamlines)
    path = study.add("sub-a", lines.with_points((lines.points - centre) @ turn + centre))
    next(path.parent.glob("*fa_dwimap*")).unlink()
    done = study.participant("--no-clean")
    found = (table(next(study.out.glob("sub-a/dwi/*bundles.tsv")))["verdict"] == "found").sum()
    is_true = np.array_equal(turn, np.eye(3))
    assert found == 12 * is_true
    assert ("Likely causes" in done.err) != is_true
    checks = study.record("sub-a")["Checks"]
    assert any(result["Unusable"] == [{}] for result in checks) != is_true
