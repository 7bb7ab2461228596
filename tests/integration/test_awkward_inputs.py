"""Ordinary but awkward inputs must give the clean result, or a refusal whose remedy works."""

import re
import shutil

import nibabel as nib
import numpy as np
import pytest

from tests import helpers
from tests.helpers import MNI, describe, moved, ramp_image, table
from tests.phantom import fod_along
from tests.steps import reconstructing
from tractrel.demo.diffusion import simulate_dwi, write_series
from tractrel.derivatives.records import read_records
from tractrel.geometry.volume import Volume
from tractrel.io.images import read_volume, write_volume
from tractrel.io.itk_transforms import write_warp
from tractrel.io.streamlines.files import write_streamlines

FA, MD = (f"model-tensor_param-{name}_dwimap.nii" for name in ("fa", "md"))
MASK = "desc-brain_mask.nii"


@pytest.fixture
def native(study, visit):
    """Adds a person with the simulated scan and its true warp, but for what is changed."""

    def add(label, streamlines=None, images=None, extension="tck"):
        streamlines = streamlines or visit.streamlines[:2000]
        stem = study.bids / f"sub-{label}/dwi/sub-{label}"
        write_streamlines(
            stem.with_name(f"{stem.name}_streamlines.{extension}"), streamlines, visit.fa.grid
        )
        for name, image in ({FA: visit.fa, MD: visit.md} | (images or {})).items():
            if image:
                write_volume(stem.with_name(f"{stem.name}_{name}"), image)
        warp = f"{stem.name}_from-{MNI}_to-dwi_mode-image_xfm.h5"
        write_warp(stem.with_name(warp), visit.registration.to_template)
        return stem.parent

    return add


def profiles(study, label):
    rows = table(next(study.out.glob(f"sub-{label}/dwi/*_profiles.tsv")))
    return rows[["mean", "n_points"]].to_numpy()


def test_units_masks_padding_and_a_partial_view(study, native, visit, rng):
    fa, md, brain = visit.fa, visit.md, visit.fa.data > 0
    low = np.arange(brain.shape[2]) < 0.4 * brain.shape[2]
    native("clean")
    native("units", images={FA: fa.with_data(1e4 * fa.data), MD: md.with_data(1e6 * md.data)})
    noisy = fa.with_data(np.where(brain, fa.data, rng.uniform(0.3, 1.2, brain.shape)))
    native("unmasked", images={FA: noisy, MASK: fa.with_data(brain)})
    lines = visit.streamlines[:2000]
    seen = ~lines.any_point(
        fa.with_data(brain & (np.roll(low, -4) & low)).sample_nearest(lines.points)
    )
    for label, filler in (("zero", 0), ("nan", np.nan)):
        cut = {
            name: each.with_data(np.where(low, filler, each.data))
            for name, each in ((FA, fa), (MD, md))
        }
        native(label, lines[seen], cut)
    study.run("--no-clean", "--no-fill")
    for label in ("units", "unmasked"):
        np.testing.assert_allclose(profiles(study, label), profiles(study, "clean"), rtol=1e-4)
    np.testing.assert_array_equal(profiles(study, "zero"), profiles(study, "nan"))
    assert "is in µm²/s" in study.record("sub-units")["Notes"][-1]
    scans = study.table("scans").set_index("participant_id")
    assert scans["registration_score"]["sub-unmasked"] == scans["registration_score"]["sub-clean"]
    assert scans["outside_view"].dropna().index.tolist() == ["sub-nan", "sub-zero"]
    rows = table(next(study.out.glob("sub-zero/dwi/*_bundles.tsv"))).query("bundle == 'CST_R'")
    assert rows["verdict"].isna().all()
    assert rows["verdict_reason"].str.contains("field of view").all()


def test_misplaced_files_are_refused_by_name_and_can_be_overruled(study, native, visit):
    lines = visit.streamlines[:2000]
    native("fine")
    native("lps", lines.with_points(lines.points * [-1, -1, 1]))
    native("md", images={MD: moved(visit.md, (9, 0, 0))})
    native("mask", images={MASK: moved(visit.fa.with_data(visit.fa.data > 0), (0, 0, 14))})
    blank = next(native("blank", images={FA: None, MD: None}, extension="trk").glob("*.trk"))
    blank.write_bytes(blank.read_bytes()[:440] + bytes(64) + blank.read_bytes()[504:])
    for path in native("forms").glob("*.nii"):
        image = nib.load(path, mmap=False)
        image.set_sform(moved(read_volume(path), (0, 0, 16)).affine, 2)
        nib.save(image, path)
    result = study.participant("--dry-run")
    # Whichever test runs first also prepares the shared atlas.
    said = [line for line in result.err.splitlines() if "Preparing the atlas" not in line]
    refusals = dict(line.strip().split(": ", 1) for line in said[1:])
    expected = {
        "sub-blank": "matrix is blank",
        "sub-forms": "The sform and the qform",
        "sub-lps": "RAS is taken for LPS",
        "sub-mask": f"{MASK} does not lie on",
        "sub-md": f"{MD} does not lie on",
    }
    assert (result.code, list(refusals)) == (1, list(expected))
    for stem, words in expected.items():
        assert words in refusals[stem]
    assert study.participant("--dry-run", "--trust", "alignment").code == 0
    for path in study.bids.glob("sub-forms/dwi/*.nii"):
        image = nib.load(path, mmap=False)
        image.set_sform(image.get_qform())
        nib.save(image, path)
    result = study.participant("--dry-run", "--participant-label", "forms")
    assert (result.code, re.findall(r"\bsform", result.out + result.err)) == (0, [])


def test_quantitative_maps_are_profiled_where_they_fit_and_never_cost_the_scan(
    study, native, visit
):
    r1 = visit.fa.with_data((visit.fa.data > 0) * (0.5 + visit.fa.data))
    folder = native("a", images={"R1map.nii": r1, "MTsat.nii": moved(r1, degrees=(8, 0, 0))})
    (folder / "sub-a_MTRmap.nii").symlink_to("not-fetched")
    result = study.participant("--no-clean", "--no-fill", "--trust", "registration")
    assert result.code == 0, result.err
    assert ("MTsat.nii is not profiled" in result.err, "MTRmap.nii: no such" in result.err) == (
        True,
        True,
    )
    rows = table(next(study.out.glob("sub-a/dwi/*_bundles.tsv")))
    assert sorted(rows.filter(like="mean_")) == ["mean_fa", "mean_md", "mean_r1"]
    np.testing.assert_allclose(rows["mean_r1"], rows["mean_fa"] + 0.5, atol=1e-4, equal_nan=False)


def test_a_fod_that_lies_elsewhere_is_refused(study, native, visit):
    fod = fod_along(visit.peaks.data[..., :3].reshape(-1, 3) + 1e-6, visit.fa.grid)
    fod = fod.with_data(fod.data * visit.fa.data[..., None])
    for label, shift_mm in (("fine", 0), ("shifted", 14)):
        native(label, images={"fodf.nii": moved(fod, (0, 0, shift_mm))})
    result = study.participant(
        "--track-bundles", "always", "--no-clean", "--no-fill", "--bundles", "AF_L"
    )
    assert [record.state for record in read_records(study.out)] == ["done", "failed"]
    assert "sub-shifted_fodf.nii" in result.err


def test_one_persons_faults_stop_nobody_else_and_the_offered_filter_loses_nothing(study, tmp_path):
    fine = study.add("sub-fine")
    fine.rename(fine.with_name(fine.name.replace("_tractogram", "_subset-all_tractogram")))
    two = study.add("sub-two")
    shutil.copy(two, two.with_name(two.name.replace("_tractogram", "_subset-cst_tractogram")))
    study.add(f"sub-{'long' * 16}")
    next(study.add("sub-empty").parent.glob("*.nii.gz")).write_bytes(b"")
    result = study.participant("--no-clean")
    assert (result.code, "3 of 4 scans failed" in result.err) == (1, True)
    assert study.record("sub-fine")["State"] == "done"
    (tmp_path / "filter.json").write_text(re.findall(r"holds: (\{.*\})", result.err)[-1])
    study.participant("--no-clean", "--bids-filter-file", tmp_path / "filter.json")
    assert [study.record(stem)["State"] for stem in ("sub-fine", "sub-two")] == ["done"] * 2
    assert study.participant("--participant-label", "two").code == 65


def test_scans_in_different_units_never_meet(study):
    for label, scale in (("a", 1), ("b", 1), ("c", 1000)):
        fa = next(study.add(f"sub-{label}").parent.glob("*.nii.gz"))
        own = ramp_image().with_data(scale * ramp_image().data)
        write_volume(fa.with_name(fa.name.replace("param-fa", "param-own")), own)
    assert study.participant("--no-clean").code == 0
    result = study.group()
    assert (result.code, "own is not in one unit" in result.err, "in sub-c" in result.err) == (
        65,
        True,
        True,
    )
    assert study.group("--scalars", "fa").code == 0
    assert study.table("reliability", measure="kai_khan_icc_own")["estimate"].isna().all()


@pytest.fixture(scope="module")
def series(visit):
    image, b_values, directions = simulate_dwi(visit, np.random.default_rng(0), 10, (1000, 2000))
    return helpers.stored_as(image, "LPS"), b_values, directions


def reconstruct(folder, **inputs):
    """The MD, the gradient table that was used, and the facts."""
    files = {name: folder / f"a_dwi.{name}" for name in ("bval", "bvec")}
    made, facts = reconstructing.reconstruct(folder, dwi=folder / "a_dwi.nii", **files, **inputs)
    md = read_volume(folder / "md.nii.gz").data
    return np.median(md[md > 0]), np.loadtxt(made.grad), facts


@pytest.mark.parametrize("rows", [(1, 2, 3), (-1, 2, 3), (1, 2, -3), (3, -2, 1)])
def test_wrong_gradient_axes_are_corrected_unless_trusted(series, tmp_path, rows):
    write_series(tmp_path / "a", *series)
    right = np.loadtxt(tmp_path / "a_dwi.bvec")
    np.savetxt(tmp_path / "a_dwi.bvec", right[np.abs(rows) - 1] * np.sign(rows)[:, None])
    _, used, facts = reconstruct(tmp_path)
    np.testing.assert_allclose(np.abs((used[1:, :3] * series[2][1:]).sum(axis=1)), 1, atol=1e-6)
    assert ("GradientCorrection" in facts) == bool(facts["Warnings"]) == (rows != (1, 2, 3))
    if rows[0] < 0:
        assert not reconstruct(tmp_path, trust=["gradients"])[2]["Warnings"]


def test_scaled_vectors_and_a_trace_image_give_the_true_md(series, tmp_path):
    image, b_values, directions = series
    trace = np.exp(np.log(image.data[..., 11:]).mean(axis=3, keepdims=True))
    vectors = np.r_[directions * np.sqrt(b_values / 2000)[:, None], [[0, 0, 0]]]
    both = Volume(np.concatenate([image.data, trace], axis=3), image.affine)
    write_series(tmp_path / "a", both, np.r_[2000 * (b_values > 0), 0], vectors)
    md, _, facts = reconstruct(tmp_path)
    assert (md, facts["VolumesLeftOut"]) == (pytest.approx(0.8e-3, rel=0.01), [22])
    assert reconstruct(tmp_path, trust=["volumes"])[0] < 0.5e-3


@pytest.mark.parametrize("with_table", [True, False])
def test_qsipreps_gradients_need_no_correction(series, study, visit, with_table):
    image, b_values, directions = series
    stem = describe(study.bids) / "sub-a/dwi/sub-a_space-ACPC_desc-preproc"
    write_series(stem, *series)
    np.savetxt(f"{stem}_dwi.bvec", (directions @ image.grid.axes).T)
    if with_table:
        np.savetxt(f"{stem}_dwi.b", np.c_[directions, b_values])
    write_warp(stem.with_name(f"sub-a_from-{MNI}_to-ACPC_xfm.h5"), visit.registration.to_template)
    assert ("world axes" if with_table else "as QSIPrep writes it") in study.participant(
        "--dry-run"
    ).out
    result = study.participant(
        *("--n-streamlines", 500, "--track-bundles", "auto"),
        *("--no-clean", "--no-fill", "--bundles", "CST_R"),
    )
    assert (result.code, "warning" in result.err) == (0, False), result.err
    assert (
        study.record("sub-a")["Steps"]["judge_template"]["Bundles"]["CST_R"]["Verdict"] == "found"
    )
