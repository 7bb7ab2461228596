import numpy as np
import pytest
from scipy import ndimage

from tractrel.atlas.resolve import resolve_atlas
from tractrel.geometry.volume import Grid, Volume, apply_affine
from tractrel.geometry.warp import Warp
from tractrel.registration import anatomical, images, streamlines
from tractrel.registration.pose import rigid_matrix
from tractrel.registration.quality import judge_registration
from tractrel.registration.types import Registration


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
def test_a_t1w_with_skull_and_neck_registers_after_the_head_has_moved(visit, template, rng):
    grid = Grid.around(np.array([[-95, -130, -150], [95, 95, 105]]), 2)
    brain = template.t1w.on(grid)
    outside_mm = ndimage.distance_transform_edt(template.mask.on(grid).data < 0.5, 2)
    x, y, z = grid.centres().T.reshape(3, *grid.shape)
    flesh = ((outside_mm > 7) & (outside_mm < 14)) | (
        (outside_mm > 7) & (z < -40) & (x**2 + y**2 < 55**2)
    )
    head = brain.with_data(brain.data + 1.2 * brain.data.max() * flesh)
    t1w = visit.registration.to_template.pull(
        head, Grid.around(np.array([[-130] * 3, [130] * 3]), 2)
    )
    t1w = Volume(t1w.data, rigid_matrix(np.r_[5, -8, 6, 10, -15, 20], np.zeros(3)) @ t1w.affine)

    anatomy, found_brain = anatomical.register_t1w(t1w, None, template, rng)
    found = anatomical.rigid_to_t1w(images.without_rim(visit.fa), found_brain, rng).then(anatomy)
    assert error_mm(found, visit) < 1.5


def test_the_score_tells_a_failed_registration(visit, template):
    fa, to_native = images.without_rim(visit.fa), visit.registration.to_native
    assert not judge_registration(fa, to_native, template).failed
    for wrong in (
        rigid_matrix(np.r_[0, 0, 180, 0, -36, 0], np.zeros(3)),
        rigid_matrix(np.r_[0, 0, 0, 0, 0, 12], np.zeros(3)),
    ):
        assert judge_registration(fa, Warp((wrong,)).then(to_native), template).failed
