"""Whole runs that start from DWI, or from another pipeline's folders."""

import shutil

import ants
import numpy as np
import pandas as pd
import pytest

import tractrel
from tests import helpers
from tests.head import simulate_t1w
from tests.helpers import MNI, describe, needs_mrtrix, table
from tractrel.demo import diffusion
from tractrel.derivatives.records import read_records
from tractrel.geometry.volume import Volume
from tractrel.geometry.warp import Warp
from tractrel.io.images import read_volume, write_volume
from tractrel.io.itk_transforms import read_warp, write_warp
from tractrel.io.streamlines.bundle_files import BundleFile
from tractrel.io.streamlines.files import write_streamlines
from tractrel.steps.register.science.ants_steps import _to_ants
from tractrel.steps.register.science.pose import rigid_matrix
from tractrel.steps.register.science.template import brain_grid, coarsened

MNI_C = "MNI152NLin2009cAsym"
FLIP = np.array([-1, -1, 1])


def write_series(root, stem, visit):
    """Stored as LPS, with the true warp beside it so that no time goes on registering."""
    image, *table = diffusion.simulate_dwi(visit, np.random.default_rng(0), 16)
    base = describe(root) / stem / "dwi" / stem
    diffusion.write_series(base, helpers.stored_as(image, "LPS"), *table)
    write_warp(
        base.with_name(f"{stem}_from-{MNI}_to-dwi_mode-image_xfm.h5"),
        visit.registration.to_template,
    )


@pytest.mark.parametrize("tracker", ["dipy", pytest.param("mrtrix", marks=needs_mrtrix)])
def test_tracking_finds_the_simulated_bundles(visit, demo_atlas, tmp_path, tracker):
    write_series(tmp_path / "bids", "sub-a", visit)
    # One corner of the brain, around the left uncinate, is enough.
    x, y, z = visit.registration.to_template.move_points(visit.fa.grid.centres()).T
    corner = ((x < -5) & (y > -15) & (z < 12)).reshape(visit.fa.data.shape) & (visit.fa.data > 0)
    write_volume(
        tmp_path / "bids/sub-a/dwi/sub-a_desc-brain_mask.nii.gz", visit.fa.with_data(corner)
    )
    count = 5000 if tracker == "dipy" else 3000
    words = (tmp_path / "bids", tmp_path / "out", "participant", "--atlas", demo_atlas)
    words += ("--nprocs", 1, "--tracker", tracker, "--n-streamlines", count, "--bundles", "UF_L")
    result = helpers.tractrel(*words, "--fill-candidates", 500)
    assert result.code == 0, result.err
    assert "correcting the diffusion series" in result.err
    assert (
        "not marked as preprocessed"
        in helpers.tractrel(
            *words[:1], tmp_path / "raw", *words[2:], "--correct", "never", "--dry-run"
        ).out
    )
    assert "dwi.bvec" not in result.err
    folder = tmp_path / "out/sub-a/dwi"
    assert len(tractrel.load_streamlines(next(folder.glob("*wholebrain*.trx")))) == count
    found = BundleFile(folder / "sub-a_atlas-demo_seg-template_desc-filled_tractogram.trx")
    truth = visit.streamlines[visit.truth == "UF_L"]
    assert tractrel.compare_bundles(found.read("UF_L").streamlines, truth)["wdsc"] > 0.7
    if tracker == "mrtrix":
        result = helpers.tractrel(
            *words, "--sift-target", 2500, "--no-fill", "--no-clean", "--replace"
        )
        assert result.code == 0, result.err
        assert len(tractrel.load_streamlines(next(folder.glob("*wholebrain*.trx")))) == 2500
        rows = table(next(folder.glob("*_bundles.tsv")))
        assert rows["tracked_count"].sum() == 0 < rows["streamline_count"].sum()


def test_multi_shell_scans_in_four_voxel_orders_share_a_t1w_that_lies_elsewhere(
    visit, template, demo_atlas, tmp_path
):
    """The T1w is from the first session alone, and lies 10 mm and 10 degrees from every DWI."""
    bids, out = describe(tmp_path / "bids"), tmp_path / "out"
    t1w = helpers.moved(
        simulate_t1w(visit, template, np.random.default_rng(0)), (6, 8, 0), (0, 6, 8)
    )
    write_volume(bids / "sub-a/ses-RAS/anat/sub-a_ses-RAS_T1w.nii", helpers.stored_as(t1w, "PIL"))
    image, b_values, directions = diffusion.simulate_dwi(
        visit, np.random.default_rng(0), 10, (1000, 2500)
    )
    turns = dict.fromkeys(["RAS", "LAS", "LPS"], np.eye(4))
    turns["oblique"] = rigid_matrix(np.r_[14, 0, 6, 0, 0, 0], np.zeros(3))
    for name, turn in turns.items():
        own = helpers.stored_as(
            Volume(image.data, turn @ image.affine), name if name.isupper() else "LAS"
        )
        stem = bids / f"sub-a/ses-{name}/dwi/sub-a_ses-{name}_desc-preproc"
        diffusion.write_series(stem, own, b_values, directions @ turn[:3, :3].T)
    options = ("--bundles", "CST_R", "UF_L", "--n-streamlines", 1000, "--no-clean", "--no-fill")
    result = helpers.tractrel(
        bids, out, "participant", "--atlas", demo_atlas, "--nprocs", 1, *options
    )
    assert (result.code, "warning" in result.err) == (0, False), result.err
    assert result.err.count("registering the T1w") == 1
    points, first = visit.streamlines.points[::50], {}
    for record in read_records(out):
        turn = Warp((turns[record.scan.session],))
        found = read_warp(record.file("to_template")).move_points(turn.move_points(points))
        error_mm = np.linalg.norm(
            found - visit.registration.to_template.move_points(points), axis=1
        )
        assert error_mm.mean() < 1.5, record.scan
        assert len(record.facts("register")["WarpSharedWith"]) == 3
        # What the page shows of the T1w lies on the template, and has no scalp or face.
        shown, brain = read_volume(record.file("registered_t1w")).data, template.mask.data > 0
        assert not shown[~brain].any()
        assert np.corrcoef(shown[brain], template.t1w.data[brain])[0, 1] > 0.6
        rows = table(record.file("bundles:template")).set_index("bundle")
        assert rows["mean_md"].to_numpy() == pytest.approx(0.8e-3, rel=0.02)
        for name in rows.index:
            bundle = BundleFile(record.file("native:template:labelled")).read(name).streamlines
            bundle = Warp((np.linalg.inv(turns[record.scan.session]),)).move(bundle)
            truth = visit.streamlines[visit.truth == name]
            assert tractrel.compare_bundles(bundle, truth)["wdsc"] > 0.65, (record.scan, name)
            assert tractrel.compare_bundles(bundle, first.setdefault(name, bundle))["wdsc"] > 0.85


@pytest.fixture
def templateflow(template, tmp_path, monkeypatch):
    """A stand-in for a space in which everything lies 4 mm further forward."""
    monkeypatch.setenv("TEMPLATEFLOW_HOME", str(tmp_path / "templateflow"))
    folder, affine = tmp_path / f"templateflow/tpl-{MNI_C}", template.t1w.affine.copy()
    affine[1, 3] += 4
    write_volume(folder / f"tpl-{MNI_C}_res-02_T1w.nii.gz", Volume(template.t1w.data, affine))
    write_volume(
        folder / f"tpl-{MNI_C}_res-02_desc-brain_mask.nii.gz", Volume(template.mask.data, affine)
    )
    (folder / f"tpl-{MNI_C}_res-01_T1w.nii.gz").touch()  # a placeholder
    return Volume(template.t1w.data, affine)


@pytest.mark.parametrize("composite", [True, False])
@pytest.mark.usefixtures("coarse_syn")
def test_qsiprep_and_qsirecon_with_a_transform_that_ants_made(
    visit, template, templateflow, demo_atlas, tmp_path, composite
):
    prep, recon = describe(tmp_path / "qsiprep"), describe(tmp_path / "qsirecon")
    anat, t1w = (
        prep / "sub-a/anat",
        visit.registration.to_template.pull(template.t1w, visit.fa.grid),
    )
    write_volume(anat / "sub-a_space-ACPC_desc-preproc_T1w.nii.gz", t1w)
    start = (
        np.diag([*FLIP, 1])
        @ np.linalg.inv(visit.registration.to_template.steps[0])
        @ np.diag([*FLIP, 1])
    )
    ants.write_transform(
        ants.create_ants_transform(matrix=start[:3, :3], offset=start[:3, 3]),
        str(tmp_path / "start.mat"),
    )
    fixed = coarsened(templateflow, brain_grid(templateflow, 5))
    made = ants.registration(
        _to_ants(fixed),
        _to_ants(t1w),
        "SyN",
        [str(tmp_path / "start.mat")],
        str(tmp_path / "ants"),
        reg_iterations=(10, 5),
        aff_iterations=(0, 0, 50, 0),
        write_composite_transform=composite,
    )
    name = "sub-a_from-{}_to-{}_mode-image_xfm{}"
    if composite:
        shutil.copy(made["fwdtransforms"], anat / name.format("ACPC", MNI_C, ".h5"))
        shutil.copy(made["invtransforms"], anat / name.format(MNI_C, "ACPC", ".h5"))
    else:
        for path, ending in zip(made["fwdtransforms"], (".nii.gz", ".mat"), strict=True):
            shutil.copy(path, anat / name.format("ACPC", MNI_C, ending))
    for session in "12":
        stem = (
            f"derivatives/qsirecon-X/sub-a/ses-{session}/dwi/sub-a_ses-{session}_space-ACPC_model"
        )
        write_streamlines(recon / f"{stem}-ifod2_streamlines.tck.gz", visit.streamlines)
        write_volume(recon / f"{stem}-tensor_param-fa_dwimap.nii.gz", visit.fa)

    options = (
        "--derivatives",
        recon,
        "--space",
        MNI_C,
        "--atlas",
        demo_atlas,
        "--nprocs",
        1,
        "--no-clean",
        "--no-anatomy",
    )
    result = helpers.tractrel(prep, tmp_path / "out", "participant", *options)
    assert result.code == 0, result.err
    assert "registering the T1w" not in result.err
    folder = tmp_path / "out/sub-a/ses-1/dwi"
    genu = np.array([[0.0, 26, 6]])
    native = visit.registration.to_native.move_points(genu)
    ours = read_warp(folder / f"sub-a_ses-1_from-{MNI_C}_to-dwi_mode-image_xfm.h5").move_points(
        native
    )
    inverse = [made["invtransforms"]] if composite else made["invtransforms"]
    theirs = ants.apply_transforms_to_points(
        3,
        pd.DataFrame(native * FLIP, columns=list("xyz")),
        inverse,
        [False] if composite else [True, False],
    )
    np.testing.assert_allclose(ours, theirs.to_numpy() * FLIP, atol=0.2)
    np.testing.assert_allclose(ours, [[0, 30, 6]], atol=2)
    rows = table(folder / "sub-a_ses-1_atlas-demo_seg-template_bundles.tsv")
    assert (
        rows["streamline_count"]
        >= 0.9 * np.array([(visit.truth == name).sum() for name in rows["bundle"]])
    ).all()
    assert (
        '"sub-a_ses-2"'
        in (folder / f"sub-a_ses-1_from-{MNI_C}_to-dwi_mode-image_xfm.json").read_text()
    )


def test_a_real_scan_puts_its_bundles_on_the_right_sides(real_data, tmp_path):
    atlas = tmp_path / "hcp842"
    assert helpers.tools("atlas", "import", real_data / "atlases/hcp842", atlas).code == 0
    assert helpers.tools("atlas", "train", atlas, "--steps", 500).code == 0
    tmp_path /= "out"
    options = (
        "--atlas",
        atlas,
        "--session-label",
        2,
        "--bundles",
        "CST_L",
        "CST_R",
        "UF_L",
        "UF_R",
        "--nprocs",
        1,
        "--fill-candidates",
        2000,
        "--track-bundles",
        "always",
    )
    result = helpers.tractrel(real_data / "tracked", tmp_path, "participant", *options)
    assert result.code == 0, result.err
    assert "warning" not in result.err
    folder = tmp_path / "sub-canon/ses-2/dwi"
    found = BundleFile(
        folder / "sub-canon_ses-2_atlas-hcp842_seg-template_desc-filled_tractogram.trx"
    )
    for name in ("CST", "UF"):
        left, right = (found.read(f"{name}_{side}") for side in "LR")
        assert min(left.generated.sum(), right.generated.sum(), (~left.generated).sum()) > 10
        assert left.streamlines.points[:, 0].mean() + 25 < right.streamlines.points[:, 0].mean()
    fa = (
        table(folder / "sub-canon_ses-2_atlas-hcp842_seg-template_bundles.tsv")
        .groupby("bundle")["mean_fa"]
        .mean()
    )
    assert fa["CST_L"] > fa["UF_L"] + 0.05
