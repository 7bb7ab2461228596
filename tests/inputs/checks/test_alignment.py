import re

import numpy as np
import pytest
from scipy import ndimage

from tests.helpers import moved, ramp_image, stored_as
from tractrel.geometry.streamlines import Streamlines
from tractrel.geometry.volume import Volume, apply_affine
from tractrel.inputs.checks.overlay import MIN_OVERLAP, support
from tractrel.inputs.checks.science.alignment import image_fault, mask_fault, streamline_fault
from tractrel.inputs.checks.science.coverage import unreached_share
from tractrel.steps.register.science.field_of_view import (
    MAX_UNSEEN_SHARE,
    unseen_brain,
    unseen_share,
)
from tractrel.steps.register.science.pose import rigid_matrix


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda points, fa: points * [-1, -1, 1], "RAS is taken for LPS"),
        (lambda points, fa: points * [1, 1, -1], "top to bottom"),
        (lambda points, fa: points + np.array([0, 0, 16]), "mm apart"),
        (lambda points, fa: apply_affine(np.linalg.inv(fa.affine), points), "voxel indices"),
        (lambda points, fa: points - fa.affine[:3, 3], "corner"),
        (lambda points, fa: points / 1000, "header is wrong"),
    ],
)
def test_misplaced_streamlines_get_their_cause(visit, change, words):
    wrong = visit.streamlines.with_points(change(visit.streamlines.points, visit.fa))
    assert words in streamline_fault(wrong, visit.fa)


@pytest.mark.parametrize(
    "fluid", [(), (30, 80, 30), (35, 35, 35)], ids=["whole", "ventricles", "lesion"]
)
def test_a_sound_scan_raises_no_alarm(visit, template, fluid):
    centre = [0, -15, 15] if max(fluid, default=0) > 50 else [-32, -20, 28]
    places = visit.registration.to_template.move_points(visit.fa.grid.centres())
    hole = (
        (np.abs(places - centre) < np.array(fluid or [0] * 3) / 2)
        .all(axis=1)
        .reshape(visit.fa.grid.shape)
    )
    fa, md = (
        image.with_data(np.where(hole & (image.data > 0), value, image.data))
        for image, value in ((visit.fa, 0.04), (visit.md, 3e-3))
    )
    lines = visit.streamlines
    lines = lines[~lines.any_point(fa.with_data(hole).sample_nearest(lines.points))]
    generous = fa.with_data(ndimage.binary_dilation(fa.data > 0, iterations=2))
    assert streamline_fault(lines, fa) is None
    assert [image_fault(each, fa) for each in (md, stored_as(md, "PIL"), generous)] == [None] * 3
    assert mask_fault(generous, md) is None
    assert unseen_brain(fa, visit.registration.to_native, template.mask).data.mean() < 1e-3


def test_a_map_without_white_matter_cannot_judge(visit):
    assert streamline_fault(visit.streamlines, ramp_image()) is None


@pytest.mark.parametrize("shift_mm", [(7, 0, 0), (0, -40, 0), (0, 5, 5)])
def test_a_shifted_map_is_measured(visit, shift_mm):
    cause = image_fault(moved(visit.md, shift_mm), visit.fa)
    assert float(cause.split()[3]) == pytest.approx(np.linalg.norm(shift_mm), abs=1.5)


@pytest.mark.parametrize("degrees", [(8, 0, 0), (0, -7, 0), (5, 5, 12)])
def test_a_tilt_about_the_middle_of_the_brain_is_measured(visit, degrees):
    middle = visit.fa.points_where(visit.fa.data > 0).mean(axis=0)
    tilt = rigid_matrix(np.r_[degrees, middle], middle)
    # Tracked streamlines fill the gyri's white matter too, which the simulated ones do not.
    seeds = visit.fa.points_where(visit.fa.data > 0.25)[::7]
    lines = Streamlines.of(np.stack([seeds - 0.5, seeds + 0.5], axis=1))
    for cause in (
        image_fault(Volume(visit.md.data, tilt @ visit.md.affine), visit.fa),
        streamline_fault(lines.with_points(apply_affine(tilt, lines.points)), visit.fa),
    ):
        found = float(re.search(r"turned by about (\d+)°", cause)[1])
        assert found == pytest.approx(np.linalg.norm(degrees), abs=2)


def test_streamlines_lie_on_a_thresholded_fa(visit):
    cut = visit.fa.with_data(visit.fa.data * (visit.fa.data > 0.25))
    assert streamline_fault(visit.streamlines, cut) is None
    assert support(cut).sample_nearest(visit.streamlines.points).mean() > MIN_OVERLAP


def test_one_hemisphere_leaves_half_of_the_white_matter_unreached(visit, rng):
    lines = visit.streamlines
    left = lines[
        ~lines.any_point(visit.registration.to_template.move_points(lines.points)[:, 0] > 0)
    ]
    assert unreached_share(lines[:1000], visit.fa) < 0.01
    assert 0.35 < unreached_share(left, visit.fa) < 0.5
    noisy_air = np.where(visit.fa.data > 0, visit.fa.data, rng.random(visit.fa.grid.shape))
    assert unreached_share(lines, visit.fa.with_data(noisy_air)) == 0


def test_a_map_in_the_wrong_voxel_order_and_a_shifted_mask(visit):
    assert "front to back" in image_fault(visit.md.with_data(visit.md.data[:, ::-1]), visit.fa)
    brain = visit.fa.with_data(visit.fa.data > 0)
    assert "mm apart" in mask_fault(moved(brain, (0, 12, 0)), visit.md)


@pytest.mark.parametrize("padded", [False, True])
def test_only_bundles_that_reach_the_missing_slices_leave_the_view(visit, template, atlas, padded):
    cut = int(0.4 * visit.fa.grid.shape[2])
    fa = visit.fa.with_data(visit.fa.data * (np.arange(visit.fa.grid.shape[2]) >= cut))
    if not padded:
        fa = moved(fa.with_data(fa.data[..., cut:]), cut * fa.affine[:3, 2])
    unseen = unseen_brain(fa, visit.registration.to_native, template.mask)
    shares = [unseen_share(atlas.bundle(name), unseen) for name in ("CST_L", "CC_body")]
    assert shares[0] > MAX_UNSEEN_SHARE > shares[1]


def test_streamlines_may_run_on_into_padding_but_not_into_the_air(visit):
    slices = np.arange(visit.fa.grid.shape[2])
    allowed = support(visit.fa.with_data(visit.fa.data * (slices < len(slices) // 2)))
    assert allowed.sample_nearest(visit.streamlines.points).mean() > 0.99
    assert support(visit.fa).data.mean() < 0.5
