from dataclasses import replace

import numpy as np
import pytest

from tests.head import simulate_t1w
from tests.helpers import moved
from tractrel.atlas.resolve import resolve_atlas
from tractrel.geometry.outline import outline
from tractrel.geometry.volume import Volume, apply_affine
from tractrel.geometry.warp import Warp
from tractrel.steps.register.science import anatomical, images, streamlines
from tractrel.steps.register.science.head import find_brain
from tractrel.steps.register.science.pose import rigid_matrix
from tractrel.steps.register.science.quality import judge_registration
from tractrel.steps.register.science.types import Registration


def error_mm(found, visit):
    points = visit.streamlines.points[::50]
    gaps = found.to_template.move_points(points) - visit.registration.to_template.move_points(
        points
    )
    return np.linalg.norm(gaps, axis=1).mean()


@pytest.mark.parametrize("turn", [(30, 0, 0), (0, -30, 0), (0, 0, 30), (-25, 20, -25)])
def test_a_turned_slab_is_found(template, rng, turn):
    truth = rigid_matrix(np.r_[turn, 40, -60, 25], np.zeros(3))
    slab = Volume(template.anisotropy.data[:, :, 22:-6], truth @ template.anisotropy.affine)
    slab.affine[:3, 3] += 22 * slab.affine[:3, 2]
    points = rng.uniform(-40, 40, (50, 3))
    found = images.affine_to_template(slab, template, rng)
    assert np.abs(apply_affine(found @ truth, points) - points).max() < 1.5


@pytest.mark.parametrize("padded_slices", [0, 22])
@pytest.mark.slow
def test_fa_finds_the_simulated_warp_and_its_inverse(visit, template, rng, padded_slices):
    fa = visit.fa.with_data(visit.fa.data.copy())
    fa.data[..., :padded_slices] = 0
    found = images.register_fa(images.without_rim(fa), template, rng)
    affine = Registration.from_affine(found.to_template.steps[0])
    assert error_mm(found, visit) < min(2.2, 0.95 * error_mm(affine, visit))
    points = visit.streamlines.points[::50]
    back = found.to_native.move_points(found.to_template.move_points(points))
    assert np.percentile(np.linalg.norm(back - points, axis=1), 99) < 0.1


def test_streamlines_alone_register(visit, template, demo_atlas, rng):
    found = streamlines.register_streamlines(
        visit.streamlines, resolve_atlas(str(demo_atlas)).lines, template, rng
    )
    assert error_mm(found, visit) < 4  # the simulated warp that no affine undoes is about 3 mm


@pytest.mark.slow
@pytest.mark.usefixtures("coarse_syn")
def test_a_t1w_with_skull_and_neck_registers_after_the_head_has_moved(visit, template, rng):
    t1w = moved(simulate_t1w(visit, template, rng), (10, -15, 20), (5, -8, 6))
    anatomy, brain = anatomical.register_t1w(t1w, None, template, rng)
    found = anatomical.rigid_to_t1w(images.without_rim(visit.fa), t1w, rng).then(anatomy)
    assert error_mm(found, visit) < 1.5
    assert millilitres(brain) == pytest.approx(millilitres(visit.fa), rel=0.06)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("size", "options"), [(1, {"noisy_air": True}), (0.75, {"shading": -0.8})], ids=str
)
def test_the_brain_is_found_in_any_head(visit, template, rng, size, options):
    t1w, shrink = simulate_t1w(visit, template, rng, **options), np.diag([size] * 3 + [1])
    model = template.t1w.with_data(template.t1w.data * template.mask.data)
    affine = find_brain(model, Volume(t1w.data, shrink @ t1w.affine), rng)
    # The simulated warp that no affine undoes is about 3 mm.
    assert error_mm(Registration.from_affine(np.linalg.inv(affine) @ shrink), visit) < 3.5


def millilitres(image):
    return (image.data > 0).sum() * image.grid.voxel_mm.prod() / 1000


def test_the_overlap_tells_a_brain_that_was_shrunk_to_make_room_for_its_scalp(visit, template):
    fa, to_native = images.without_rim(visit.fa), visit.registration.to_native
    shrunk = Warp((np.diag([1.14, 1.14, 1.14, 1]),)).then(to_native)
    right, wrong = (
        judge_registration(fa, each, template, outline(visit.fa)) for each in (to_native, shrunk)
    )
    assert right.overlap > 0.97
    assert wrong.filled == pytest.approx(1.14**-3, abs=0.04)
    assert replace(wrong, score=right.score).failed
    assert (wrong.is_worse_than(right), right.is_worse_than(wrong)) == (True, False)


def test_the_score_tells_a_failed_registration(visit, template):
    fa, to_native = images.without_rim(visit.fa), visit.registration.to_native
    assert not judge_registration(fa, to_native, template).failed
    for wrong in (
        rigid_matrix(np.r_[0, 0, 180, 0, -36, 0], np.zeros(3)),
        rigid_matrix(np.r_[0, 0, 0, 0, 0, 12], np.zeros(3)),
    ):
        assert judge_registration(fa, Warp((wrong,)).then(to_native), template).failed
