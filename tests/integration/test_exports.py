"""Bundles on the T1w and as images, as ANTs, MRtrix3 and DIPY read them."""

import json

import nibabel as nib
import numpy as np
import pytest
from dipy.io.streamline import load_tractogram

from tests import helpers
from tests.head import simulate_t1w
from tests.helpers import MNI, moved
from tests.steps.register.test_choosing_a_method import ELSEWHERE, TO_T1W
from tractrel.io.images import read_volume, write_volume
from tractrel.io.itk_transforms import write_warp
from tractrel.io.streamlines.files import read_streamlines, write_streamlines

pytestmark = pytest.mark.slow
ON_T1W = ("--no-clean", "--export-space", "T1w", "--export-bundles")


def one(folder, pattern):
    (path,) = folder.glob(f"sub-a/*/sub-a_{pattern}")
    return path


@pytest.fixture(scope="module")
def on_t1w(tmp_path_factory, demo_atlas, visit, template):
    """A scan that brings its warp, and whose head lay elsewhere for the T1w."""
    study = helpers.SmallStudy(tmp_path_factory.mktemp("t1w"), demo_atlas)
    dwi, t1w = study.bids / "sub-a/dwi", simulate_t1w(visit, template, np.random.default_rng(0))
    write_streamlines(dwi / "sub-a_tractogram.tck", visit.streamlines)
    write_volume(dwi / "sub-a_param-fa_dwimap.nii.gz", visit.fa)
    write_warp(dwi / f"sub-a_from-{MNI}_to-dwi_xfm.h5", visit.registration.to_template)
    write_warp(dwi / f"sub-a_from-dwi_to-{MNI}_xfm.h5", visit.registration.to_native)
    write_volume(study.bids / "sub-a/anat/sub-a_T1w.nii.gz", moved(t1w, **ELSEWHERE))
    study.defaults += ("--bundles", "CST_R", "-w", study.out.with_name("work"))
    done = study.participant(*ON_T1W, "trk")
    assert done.code == 0, done.err
    return study


def test_a_bundle_follows_the_head_to_the_t1w(on_t1w):
    native = read_streamlines(one(on_t1w.out, "atlas*labelled_tractogram.trx"))
    path, t1w = one(on_t1w.out, "space-T1w*CSTR*.trk"), one(on_t1w.bids, "T1w.nii.gz")
    exported = load_tractogram(str(path), str(t1w)).streamlines.get_data()
    assert np.linalg.norm(TO_T1W.move_points(native.points) - native.points, axis=1).mean() > 8
    assert np.linalg.norm(TO_T1W.move_points(native.points) - exported, axis=1).mean() < 1.5


def test_ants_moves_images_as_the_transforms_names_say(on_t1w, visit, tmp_path):
    import ants

    write_volume(tmp_path / "truth.nii", moved(visit.fa, **ELSEWHERE))
    paths = {"dwi": one(on_t1w.bids, "param-fa*"), "T1w": tmp_path / "truth.nii"}
    images = {space: ants.image_read(str(path)) for space, path in paths.items()}
    for source, target in (("dwi", "T1w"), ("T1w", "dwi")):
        transform = one(on_t1w.out, f"from-{source}_to-{target}_mode-image_xfm.h5")
        found = ants.apply_transforms(images[target], images[source], [str(transform)])
        assert np.corrcoef(found.numpy().ravel(), images[target].numpy().ravel())[0, 1] > 0.95


@helpers.needs_mrtrix
def test_the_density_on_the_t1w_is_tckmaps(on_t1w, tmp_path):
    assert on_t1w.participant(*ON_T1W, "nii", out=tmp_path / "out").code == 0
    lines = read_streamlines(one(on_t1w.out, "space-T1w*CSTR*.trk"))
    write_streamlines(tmp_path / "a.tck", lines)
    template = ("-template", one(on_t1w.bids, "T1w.nii.gz"), "-upsample", 30)
    helpers.mrtrix("tckmap", tmp_path / "a.tck", tmp_path / "a.nii", *template)
    path = one(tmp_path / "out", "space-T1w*CSTR_param-density_desc-labelled_dwimap.nii.gz")
    ours, theirs = (nib.as_closest_canonical(nib.load(each)) for each in (path, tmp_path / "a.nii"))
    np.testing.assert_allclose(ours.affine, theirs.affine, atol=1e-3)
    assert np.abs(ours.get_fdata() - theirs.get_fdata()).sum() < 0.1 * theirs.get_fdata().sum()
    sidecar = json.loads(path.with_name(path.name.replace(".nii.gz", ".json")).read_text())
    assert sidecar["StreamlineCount"] == len(lines)
    refused = on_t1w.participant("--no-clean", "--export-bundles", "nii", out=tmp_path / "out")
    assert (refused.code, "--export-bundles nii --export-space T1w" in refused.err) == (64, True)


def test_the_density_in_the_template_lies_on_the_bundle(on_t1w, tmp_path):
    options = ("--no-clean", "--export-space", "template", "--export-bundles", "nii")
    assert on_t1w.participant(*options, out=tmp_path).code == 0
    density = read_volume(one(tmp_path, f"space-{MNI}*density*.nii.gz"))
    lines = read_streamlines(one(tmp_path, f"space-{MNI}*labelled_tractogram.trx"))
    assert (density.sample_nearest(lines.points) > 0).mean() > 0.99
    assert 10 < density.data.max() <= len(lines)
    assert not list(tmp_path.glob("sub-a/dwi/*T1w*"))


def test_a_scan_without_a_t1w_is_told_so_and_keeps_its_results(study):
    study.add("sub-a")
    done = study.participant(*ON_T1W, "nii")
    assert (done.code, "--export-space T1w: the scan has no T1w" in done.err) == (0, True)
    density = read_volume(one(study.out, "atlas*AFL_param-density*.nii.gz"))
    np.testing.assert_allclose(density.affine, helpers.ramp_image().affine)
    assert not list(study.out.glob("sub-a/dwi/*T1w*"))
    assert study.participant(*ON_T1W, "nii").code == 0
