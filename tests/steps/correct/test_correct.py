"""The step that corrects a raw series, against a simulated head whose faults are known."""

import json
from pathlib import Path
from types import SimpleNamespace

import nibabel as nib
import numpy as np
import pytest
from dipy.io import read_bvals_bvecs
from scipy import ndimage

from tests.helpers import MNI, describe, mrtrix, needs_mrtrix, stored_as, table
from tractrel.demo.diffusion import simulate_dwi, write_series
from tractrel.geometry.volume import Volume
from tractrel.inputs.bids.discovery import find_scans
from tractrel.inputs.bids.scan import MASKS, PART, REVERSED
from tractrel.inputs.bids.selection import Selection
from tractrel.io.images import in_ras_order, read_volume, write_volume
from tractrel.steps.correct.correct import CorrectSeries
from tractrel.steps.prepare.series_files import PreparedSeries
from tractrel.steps.register.science.pose import rigid_matrix

VOXEL_MM = 5.0


@pytest.fixture(scope="module")
def head(visit, template):
    """Volumes 0 and 13 have b = 0, the twelve after the first 1,000, and the last twelve 2,000."""
    image, b_values, directions = simulate_dwi(visit, np.random.default_rng(3), 12, (1000, 2000))
    t1w = visit.registration.to_template.pull(template.t1w, visit.fa.grid).data
    shading = 1.6 - t1w / t1w.max()
    order = np.r_[0:13, 0, 13:25]
    data = ndimage.gaussian_filter(image.data * shading[..., None], (1, 1, 1, 0))[::2, ::2, ::2]
    data = np.pad(data[..., order], [(3, 3)] * 3 + [(0, 0)])
    data = np.abs(data + np.random.default_rng(0).normal(0, 4, data.shape)).astype("f4")
    affine = image.affine @ nib.affines.from_matvec(2 * np.eye(3), [-6] * 3)
    return Volume(data, affine), b_values[order], directions[order]


def part_of(head, volumes):
    image, b_values, directions = head
    return image.with_data(image.data[..., volumes]), b_values[volumes], directions[volumes]


def displaced(image, voxels):
    """Each voxel shows what lies this many further along y. Signal is neither made nor lost."""
    places = np.indices(image.grid.shape, float)
    places[1] += (voxels := np.broadcast_to(voxels, image.grid.shape))
    stretch = 1 + np.gradient(voxels, axis=1)
    volumes = np.moveaxis(image.data.reshape(*image.grid.shape, -1), 3, 0)
    moved = [stretch * ndimage.map_coordinates(each, places, mode="nearest") for each in volumes]
    return image.with_data(np.stack(moved, 3).reshape(image.data.shape).astype("f4"))


@pytest.fixture
def stem(tmp_path):
    return describe(tmp_path / "bids", "raw") / "sub-a/dwi/sub-a"


def correct(stem, **options):
    (scan,) = find_scans(Selection(stem.parents[2]), MNI)
    step = CorrectSeries(
        **scan.having("dwi", "bval", "bvec"),
        masks=scan.having(*MASKS),
        others=scan.having(PART, REVERSED),
        encodings={start: list(own) for start, own in scan.encodings.items()},
        **options,
    )
    made = step.run(cwd=stem.parents[3]).outputs
    facts = json.loads(Path(made.facts).read_text())
    checks = [each["Check"] for each in facts["Checks"]]
    return SimpleNamespace(**made.get() | {"facts": facts, "checks": checks})


def angles(ours, theirs):
    return np.degrees(np.arccos(np.abs((ours * theirs).sum(axis=1)).clip(0, 1)))


def misfit(made, truth):
    """The RMS difference of the two series in the brain, as a share of the signal."""
    ours, brain = in_ras_order(read_volume(Path(made.dwi), 4)).data, truth.data[..., 0] > 500
    return np.sqrt(np.square(ours - truth.data)[brain].mean()) / truth.data[brain].mean()


@needs_mrtrix
@pytest.mark.parametrize("order", ["LAS", "PIL", "RAS"])
def test_other_tools_read_the_true_directions_of_an_oblique_scan(head, stem, order):
    image, b_values, directions = part_of(head, np.r_[0:13, 1])
    image.data[..., 13] = 0
    turn = rigid_matrix(np.r_[14, 0, 9, 0, 0, 0], np.zeros(3))
    image = stored_as(Volume(image.data, turn @ image.affine), order)
    write_series(stem, image, b_values, directions := directions @ turn[:3, :3].T)
    made = correct(stem)
    assert (made.checks, made.facts["VolumesLeftOut"]) == (["stray_volumes"], [14])
    listed = mrtrix("mrinfo", made.dwi, "-fslgrad", made.bvec, made.bval, "-dwgrad")
    rows = np.array(listed.split(), float).reshape(-1, 4)
    assert angles(rows[:, :3], directions[:13])[1:].max() < 1
    np.testing.assert_allclose(rows[:, 3], b_values[:13], atol=0.1)
    # DIPY takes FSL's files as they are, so they must be what a converter would have written.
    raw, ours = (
        read_bvals_bvecs(None, f"{stem}_dwi.bvec")[1],
        read_bvals_bvecs(made.bval, made.bvec),
    )
    assert angles(ours[1], raw[:13])[1:].max() < 1
    np.testing.assert_allclose(nib.load(made.dwi).affine, image.affine, atol=1e-4)
    assert misfit(made, in_ras_order(image.with_data(image.data[..., :13]))) < 0.03


def test_parts_of_another_gain_order_size_and_table_are_joined(head, stem):
    write_series(f"{stem}_acq-a", *part_of(head, np.r_[0:13]))
    image, b_values, directions = part_of(head, np.r_[13:26])
    cropped = Volume(1.3 * displaced(image, 0.6).data[:, :, 2:], image.affine)
    write_series(f"{stem}_acq-b", stored_as(cropped, "LPS"), b_values, directions * [1, -1, 1])
    made = correct(stem)
    assert made.checks == ["turned_gradients"]
    assert "acq-b_dwi.bvec" in made.facts["Warnings"][0]
    assert angles(np.loadtxt(made.grad)[:, :3], head[2])[head[1] > 0].max() < 1.5
    assert misfit(made, head[0]) < 0.08
    rows = table(made.confounds).groupby("original_file").mean()
    assert rows["gain"].iloc[1] / rows["gain"].iloc[0] == pytest.approx(1.3, rel=0.02)
    assert rows["trans_y"].diff().iloc[1] == pytest.approx(-0.6 * VOXEL_MM, abs=0.5)
    assert made.facts["Acquisition"]["MeanFdMm"] < 1


def test_a_shell_without_its_own_b0_is_joined(head, stem):
    for name, volumes in {"a": np.r_[0:14], "b": np.r_[14:26]}.items():
        write_series(f"{stem}_acq-{name}", *part_of(head, volumes))
    made = correct(stem)
    assert (made.checks, misfit(made, head[0]) < 0.03) == ([], True)


@pytest.mark.parametrize("polarity", [-1, 1])
def test_masks_follow_the_unwarping_which_needs_a_truly_reversed_image(head, stem, polarity):
    image, *gradients = part_of(head, np.r_[0:13])
    brain = image.with_data(ndimage.binary_fill_holes(image.data[..., 0] > 300))
    offsets = np.indices(image.grid.shape).T - np.argwhere(brain.data).mean(axis=0) - [0, 8, 0]
    distances = np.linalg.norm(offsets, axis=-1).T
    field, lesion = 1.6 * np.exp(-((distances / 9) ** 2)), image.with_data(distances < 3)
    write_series(f"{stem}_dir-AP", stored_as(displaced(image, field), "LPS"), *gradients)
    other = displaced(image.with_data(0.5 * head[0].data[..., 13]), polarity * field)
    write_volume(fmap := stem.parents[1] / "fmap/sub-a_dir-PA_epi.nii", stored_as(other, "PSR"))
    fmap.with_suffix(".json").write_text('{"IntendedFor": "dwi/sub-a_dir-AP_dwi.nii"}')
    for name, mask in {"label-lesion_roi": lesion, "desc-brain_mask": brain}.items():
        drawn = displaced(mask.with_data(mask.data.astype("f4")), field)
        write_volume(Path(f"{stem}_{name}.nii"), drawn.with_data(drawn.data > 0.5))
    made = correct(stem)
    assert made.facts["Acquisition"]["Unwarped"] == (polarity < 0)
    assert made.checks == ([] if polarity < 0 else ["not_reversed"])

    def off_mm(path, truth):
        ours = read_volume(Path(path))
        centres = (each.points_where(each.data > 0).mean(axis=0) for each in (ours, truth))
        return np.linalg.norm(np.subtract(*centres))

    assert (off_mm(made.masks["lesion"], lesion) < 2) == (polarity < 0)
    assert (off_mm(made.mask, brain) < 0.7) == (polarity < 0)
    assert (misfit(made, image) < 0.06) == (polarity < 0)
    assert (PreparedSeries(Path(made.series)).lesion[lesion.data].mean() > 0.8) == (polarity < 0)


@pytest.mark.parametrize(
    ("change", "check"),
    [
        (lambda b0: displaced(b0, 1.0), "not_reversed"),
        (lambda b0: b0.with_data(b0.data[:, ::-1]), "unlike_reversed_image"),
    ],
    ids=["head shifted", "back to front"],
)
def test_a_reversed_image_that_cannot_help_does_not_count(head, stem, change, check):
    write_series(f"{stem}_dir-AP", *part_of(head, np.r_[0:13]))
    other = change(head[0].with_data(head[0].data[..., 13]))
    write_volume(fmap := stem.parents[1] / "fmap/sub-a_dir-PA_epi.nii", other)
    fmap.with_suffix(".json").write_text('{"IntendedFor": "dwi/sub-a_dir-AP_dwi.nii"}')
    made = correct(stem)
    assert (made.checks, made.facts["Acquisition"]["Unwarped"]) == ([check], False)


def test_what_is_corrected_is_usable_and_what_is_beyond_repair_is_not(head, stem):
    image, *gradients = part_of(head, np.r_[0:26])
    image.data[..., 18:] = displaced(image.with_data(image.data[..., 18:]), 1.2).data
    image.data[:, :, 18:23:2, 4] *= 0.3
    write_series(stem, image, *gradients)
    made = correct(stem)
    assert made.checks == ["dark_slices", "corrected_motion"]
    assert made.facts["MotionMm"] == pytest.approx(1.2 * VOXEL_MM, abs=0.7)
    assert (made.facts["MotionLeftMm"] < 1, misfit(made, head[0]) < 0.03) == (True, True)
    rows = table(made.confounds)
    assert rows["n_dark_slices"][:14].tolist() == [0] * 4 + [3] + [0] * 9
    assert rows["framewise_displacement"].idxmax() == 18
    # The stripes that are left can mislead the check of the gradients, in so coarse a head.
    assert correct(stem, trust=["volumes", "gradients"]).checks == ["corrected_motion"]

    rng = np.random.default_rng(0)
    for volume in np.flatnonzero(gradients[0]):
        image.data[:, :, rng.random(image.grid.shape[2]) < 0.35, volume] *= 0.2
    write_series(stem, image, *gradients)
    assert "damaged_series" in correct(stem).checks
