"""Small brains, and brains with a tumour, a cavity or large ventricles, whose warp is known."""

import numpy as np
import pytest

from tests.head import simulate_t1w
from tests.patients import FREE_WATER, Push, ball, ventricles
from tests.steps.reconstructing import reconstruct
from tractrel.geometry.fluid import MOSTLY, fluid_in
from tractrel.geometry.morphology import deeper_than, grown, volume_ml
from tractrel.geometry.volume import Volume
from tractrel.geometry.warp import Warp
from tractrel.io.images import in_ras_order, read_volume
from tractrel.steps.register.science import anatomical, images
from tractrel.steps.register.science.deformable import find_field
from tractrel.steps.register.science.quality import judge_registration
from tractrel.steps.register.science.template import brain_grid
from tractrel.steps.register.science.ventricles import (
    find_ventricles,
    normal_share,
    template_ventricles,
)

pytestmark = pytest.mark.slow


def register(fa, template, md=None, **masks):
    rng, fluid = np.random.default_rng(0), md and fluid_in(md, MOSTLY)
    return images.register_fa(images.without_rim(fa), template, rng, fluid=fluid, **masks)


def stiffly(fa, template):
    fa = images.without_rim(fa)
    affine = images.affine_to_template(fa, template, np.random.default_rng(0))
    pair = images.on_one_grid(fa, template.anisotropy, template.mask, affine, images.VOXEL_MM)
    return Warp((find_field(*pair), np.linalg.inv(affine)))


@pytest.fixture(scope="module")
def healthy(visit, template):
    return register(visit.fa, template, visit.md)


@pytest.fixture(scope="module")
def white(template):
    return template.anisotropy.points_where(template.anisotropy.data > 0.5)[::5]


def gaps_mm(first, second):
    return np.linalg.norm(first - second, axis=1)


def test_a_healthy_brain_gets_the_stiff_warp_alone(visit, template, healthy, white):
    stiff = stiffly(visit.fa, template).move_points(white)
    assert (healthy.deflated_ml, healthy.ignored) == (0, None)
    assert np.array_equal(healthy.to_native.move_points(white), stiff)


@pytest.mark.parametrize("size", [0.6, 0.75, 1.15])
def test_a_brain_of_any_size_is_found(visit, template, healthy, white, size):
    resized = Volume(0.6 * visit.fa.data, np.diag([size] * 3 + [1]) @ visit.fa.affine)
    found = register(resized, template).to_native.move_points(white) / size
    assert gaps_mm(found, healthy.to_native.move_points(white)).mean() < 0.6


@pytest.mark.parametrize(
    ("cores", "radius_mm", "diffusivity"),
    [([[(-26, -10, 24)]], 18, 1.1e-3), (ventricles(), 10, FREE_WATER)],
    ids=["tumour", "ventricles"],
)
def test_a_push_is_undone(visit, template, healthy, white, cores, radius_mm, diffusivity):
    placed = [visit.registration.to_native.move_points(np.array(core)) for core in cores]
    push = Push.of(visit.fa.with_data(visit.fa.data > 0), placed, radius_mm)
    fa = push.apply(visit.fa, 0.06)
    fa = fa.with_data(fa.data * (visit.fa.data > 0))
    found = register(fa, template, push.apply(visit.md, diffusivity))
    before = healthy.to_native.move_points(white)
    truth = push.back.inverse().move_points(before)
    far = gaps_mm(truth, before) > 6
    own, stiff = (
        gaps_mm(warp.move_points(white[far]), truth[far]).mean()
        for warp in (found.to_native, stiffly(fa, template))
    )
    assert own < 0.65 * stiff
    assert found.deflated_ml > 0.5 * volume_ml(push.void)
    back = found.to_template.move_points(found.to_native.move_points(white))
    assert np.percentile(gaps_mm(back, white), 95) < 0.5


def with_ventricles(visit, radius_mm):
    placed = [visit.registration.to_native.move_points(core) for core in ventricles()]
    return Push.of(visit.fa.with_data(visit.fa.data > 0), placed, radius_mm)


def test_ventricles_shrink_though_fa_does_not_show_their_push(visit, template):
    push = with_ventricles(visit, 11)
    found = register(visit.fa, template, push.apply(visit.md, FREE_WATER))
    assert 10 < volume_ml(found.to_native.pull(push.void, template.mask.grid)) < 30
    assert volume_ml(push.void) > 60


@pytest.mark.parametrize(("centre", "radius_mm"), [((30, -14, 22), 16), ((30, -10, 20), 32)])
def test_a_cavity_that_opens_into_a_ventricle_is_not_taken_for_it(template, centre, radius_mm):
    grid = brain_grid(template.mask, 3)
    usual = Volume(template_ventricles(template).on(grid).data > 0.5, grid.affine)
    own, hollow = usual.data, ball(grid, centre, radius_mm).data > 0.5
    found = find_ventricles(usual.with_data(own | hollow), usual)
    assert (own & hollow).any()
    assert found.data[own].mean() > 0.9
    assert found.data[hollow & ~own].mean() < 0.25
    assert normal_share(found) == 1
    assert normal_share(find_ventricles(grown(usual, 6), usual)) < 0.4


def test_the_ventricles_of_the_template_are_the_lateral_ones(template):
    found = template_ventricles(template)
    x, y, z = found.points_where(found.data).T
    assert 10 < volume_ml(found) < 25
    assert (x > 0).mean() == pytest.approx(0.5, abs=0.02)
    assert y.min() < -45 < 20 < y.max()
    assert z.min() > -10


def cavity(visit, radius_mm):
    centre = visit.registration.to_native.move_points(np.array([[34, -14, 22]]))
    return ball(visit.fa.grid, centre, radius_mm).data * (visit.fa.data > 0) > 0.5


def test_a_cavity_keeps_its_size_and_does_not_fail_the_score(visit, template, healthy, white, rng):
    inside = cavity(visit, 22)
    fa = visit.fa.with_data(np.where(inside, rng.uniform(0.02, 0.2, inside.shape), visit.fa.data))
    found = register(fa, template, visit.md.with_data(np.where(inside, FREE_WATER, visit.md.data)))
    truth = healthy.to_native.move_points(white)
    near = fa.with_data(cavity(visit, 30)).sample_nearest(truth)
    assert found.deflated_ml == 0
    assert gaps_mm(found.to_native.move_points(white), truth)[near].mean() < 1.5
    whole, counted, left_out = (
        judge_registration(image, own.to_native, template, None, ignored).score
        for image, own, ignored in (
            (visit.fa, healthy, []),
            (fa, found, []),
            (fa, found, [found.ignored]),
        )
    )
    assert counted < whole - 0.03 < left_out


def test_the_fluid_of_a_sound_brain_is_no_lesion(visit, template):
    """Ventricles and cisterns that are wider than the template's by a voxel, and joined."""
    deep = deeper_than(template.mask, 10)
    fluid = template.t1w.with_data(
        deep & (template.t1w.data < 0.5 * np.median(template.t1w.data[deep]))
    )
    wet = visit.registration.to_template.pull(grown(fluid, 4), visit.fa.grid).data > 0.5
    found = register(
        visit.fa, template, visit.md.with_data(np.where(wet, FREE_WATER, visit.md.data))
    )
    assert not found.ignored or volume_ml(found.ignored) == 0


@pytest.mark.parametrize("person", ["sub-moved", "sub-still"])
def test_real_ventricles_are_no_lesion(real_data, template, tmp_path, person):
    stem = real_data / f"two-mm/{person}/dwi/{person}_dwi"
    files = {"dwi": f"{stem}.nii.gz", "bval": f"{stem}.bval", "bvec": f"{stem}.bvec"}
    reconstruct(tmp_path, **files, trust=["gradients", "motion"])
    fa, md = (in_ras_order(read_volume(tmp_path / f"{name}.nii.gz")) for name in ("fa", "md"))
    found = register(fa, template, md)
    assert (found.ignored, found.masked_out) == (None, None)


def test_a_brain_whose_mask_lacks_a_lobe_is_not_stretched(visit, template, healthy, white):
    places = visit.registration.to_template.move_points(visit.fa.grid.centres())
    kept = visit.fa.with_data((places @ [0, 1, 0.3] < 35).reshape(visit.fa.grid.shape))
    fa, truth = visit.fa.with_data(visit.fa.data * kept.data), healthy.to_native.move_points(white)
    own, stiff = (
        gaps_mm(warp.move_points(white), truth)[kept.sample_nearest(truth)].mean()
        for warp in (register(fa, template).to_native, stiffly(fa, template))
    )
    assert own < 1 < stiff
    assert healthy.masked_out is None


def test_what_lies_under_a_mask_moves_nothing(visit, template, white):
    lesion = visit.fa.with_data(cavity(visit, 20))
    core = cavity(visit, 17)

    def spread_mm(**masks):
        dark, bright = (
            register(
                visit.fa.with_data(np.where(core, value, visit.fa.data)), template, **masks
            ).to_native.move_points(white)
            for value in (0.3, 0.9)
        )
        return gaps_mm(dark, bright).max()

    assert spread_mm(lesion=lesion) < 0.3 < 1 < spread_mm()


@pytest.mark.usefixtures("coarse_syn")
def test_a_mask_on_the_t1w_keeps_a_cavity_from_being_squeezed(visit, template, white, rng):
    t1w = simulate_t1w(visit, template, rng)
    lesion = t1w.with_data(visit.fa.with_data(cavity(visit, 16)).on(t1w.grid).data > 0.5)
    t1w = t1w.with_data(t1w.data * np.where(lesion.data, 0.15, 1))
    truth = visit.registration.to_native.move_points(white)
    near = visit.fa.with_data(cavity(visit, 22)).sample_nearest(truth)
    with_mask, without = (
        gaps_mm(found.to_native.move_points(white[near]), truth[near]).mean()
        for found, _ in (
            anatomical.register_t1w(t1w, None, template, np.random.default_rng(0), lesion=mask)
            for mask in (lesion, None)
        )
    )
    assert with_mask < min(2, 0.7 * without)
