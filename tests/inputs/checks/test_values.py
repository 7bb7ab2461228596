import json

import numpy as np
import pytest
from scipy import ndimage

from tests.head import simulate_t1w
from tests.helpers import moved
from tractrel.errors import BadDataError
from tractrel.inputs.checks.science.values import find_unit, measured
from tractrel.io.images import read_volume, write_volume
from tractrel.steps.prepare.maps import AdoptMaps


@pytest.mark.parametrize(
    ("name", "scale"),
    [*(("fa", scale) for scale in (1, 100, 1000, 1e4)), ("noddi_icvf", 100)]
    + [(name, scale) for name in ("md", "dki_rd", "ad_fwc") for scale in (1, 1e3, 1e6, 1e-6, 1e5)],
)
def test_known_scalars_come_back_to_one_unit(visit, name, scale):
    values = (visit.fa if name in ("fa", "noddi_icvf") else visit.md).data
    unit = find_unit(name, scale * values)
    assert (unit.factor * scale, bool(unit.name)) == (pytest.approx(1), scale != 1)


@pytest.mark.parametrize(("name", "scale"), [("fa", 255), ("fa", 4095), ("md", 3300), ("md", -1)])
def test_a_scale_that_cannot_be_known_is_refused(visit, name, scale):
    with pytest.raises(BadDataError, match="--trust units"):
        find_unit(name, scale * getattr(visit, name).data)


def test_an_unknown_scalar_is_left_alone(visit):
    assert find_unit("gqi_rdi", 1e4 * visit.fa.data).factor == 1


@pytest.fixture
def adopt(visit, tmp_path):
    """Gives what the step makes of a map, or None if it leaves it out, and its warnings."""
    write_volume(tmp_path / "given_fa.nii", visit.fa)
    write_volume(tmp_path / "mask.nii", visit.fa.with_data(visit.fa.data > 0))

    def run(name, image, *, masked=True, **inputs):
        write_volume(tmp_path / "map.nii", image)
        scalars = {"fa": tmp_path / "given_fa.nii", name: tmp_path / "map.nii"}
        masks = {"mask": tmp_path / "mask.nii"} if masked else {}
        step = AdoptMaps(scalars=scalars, fa_name="fa", masks=masks, **inputs)
        path = step.run(cwd=tmp_path).outputs.scalars.get(name)
        warnings = json.loads((tmp_path / "facts.json").read_text())["Warnings"]
        return path and measured(name, read_volume(tmp_path / path)).data, warnings

    return run


@pytest.mark.parametrize("name", ["noddi_isovf", "unheard"])
@pytest.mark.parametrize("share", [0.002, 0.3, 0.9])
def test_true_zeros_are_values_however_many_there_are(visit, adopt, name, share):
    fa, brain = visit.fa.data, visit.fa.data > 0
    water = brain * np.clip(np.quantile(fa[brain], 1 - share) - fa, 0, None).astype("f4")
    if share < 0.5:  # with FA near its floor, most of what is left would be one value
        water *= np.random.default_rng(0).random(fa.shape, "f4")
    found, warnings = adopt(name, visit.fa.with_data(water))
    np.testing.assert_array_equal(found, np.where(brain, water, np.nan))
    assert not warnings


@pytest.mark.parametrize("masked", [True, False])
def test_zeros_are_values_in_a_map_of_lesions(visit, adopt, masked):
    lesions = visit.fa.with_data(1.0 * (visit.fa.data > 0.6))
    found, warnings = adopt("plaques", lesions, masked=masked)
    np.testing.assert_array_equal(found[visit.fa.data > 0], lesions.data[visit.fa.data > 0])
    assert (np.isnan(found[0, 0, 0]), warnings) == (True, [])


@pytest.mark.parametrize("name", ["r1", "unheard"])
@pytest.mark.parametrize("holes", [0, 0.02])
def test_a_map_with_a_tighter_mask_is_padded_whatever_its_holes(visit, adopt, rng, name, holes):
    own = ndimage.binary_erosion(visit.fa.data > 0, iterations=2)
    own &= rng.random(own.shape) >= holes
    found, warnings = adopt(name, visit.fa.with_data(own * (0.5 + visit.fa.data)))
    np.testing.assert_array_equal(np.isfinite(found), own)
    assert not warnings


def unusable(folder):
    checks = json.loads((folder / "facts.json").read_text())["Checks"]
    return [part for check in checks for part in check["Unusable"]]


@pytest.mark.parametrize("lost", [0, np.nan])
@pytest.mark.parametrize("mask", ["brain", "white matter", None])
def test_a_thresholded_fa_is_unusable_and_spoils_nothing_else(visit, tmp_path, mask, lost):
    brain = visit.fa.data > 0
    # Specks all over the brain outlast the threshold, as in real grey matter.
    fa = visit.fa.data + 0.2 * brain * (np.random.default_rng(0).random(brain.shape) < 0.2)
    images = {"fa": np.where(fa > 0.2, fa, lost), "md": visit.md.data}
    images["mask"] = brain if mask == "brain" else fa > 0.2
    paths = {name: tmp_path / f"given_{name}.nii" for name in images}
    for name, data in images.items():
        write_volume(paths[name], visit.fa.with_data(data))
    masks = {"mask": paths["mask"]} if mask else {}
    inputs = {"scalars": {"fa": paths["fa"], "md": paths["md"]}, "fa_name": "fa", "masks": masks}
    made = AdoptMaps(**inputs).run(cwd=tmp_path).outputs
    assert unusable(tmp_path) == [{"Scalar": "fa"}]
    warnings = json.loads((tmp_path / "facts.json").read_text())["Warnings"]
    assert any("given_fa.nii is zero or NaN in" in text for text in warnings)
    deep = ndimage.binary_erosion(brain, iterations=3)
    np.testing.assert_allclose(read_volume(tmp_path / made.md).data[deep], visit.md.data[deep])
    assert np.abs(read_volume(tmp_path / made.fa).data - fa)[deep].max() < 0.15
    AdoptMaps(**inputs, trust=["values"]).run(cwd=tmp_path)
    assert unusable(tmp_path) == []


def test_a_map_may_lack_the_fluid_but_not_the_tissue(visit, adopt, tmp_path):
    fa = visit.fa.data.copy()
    fa[(fa > 0) & (fa < 0.2)] = 0.15
    fluid = (fa == np.float32(0.15)) & (np.indices(fa.shape)[0] % 4 == 0)
    write_volume(tmp_path / "given_fa.nii", visit.fa.with_data(np.where(fluid, 0.05, fa)))
    assert adopt("icvf", visit.fa.with_data(fa * ~fluid))[1] == []
    adopt("icvf", visit.fa.with_data(fa * (fa > 0.2)))
    assert unusable(tmp_path) == [{"Scalar": "icvf"}]


def test_a_hole_in_the_mask_takes_nothing_from_the_maps(visit, adopt, tmp_path):
    brain = visit.fa.data > 0
    hole = ndimage.distance_transform_edt(brain) > 0.8 * ndimage.distance_transform_edt(brain).max()
    write_volume(tmp_path / "mask.nii", visit.fa.with_data(brain & ~hole))
    found, (warning,) = adopt("md", visit.md)
    np.testing.assert_allclose(found[brain], visit.md.data[brain])
    assert "mask.nii has holes" in warning


@pytest.mark.parametrize(
    ("name", "scale", "wrong"),
    [("dki_mk", 1, -40), ("unheard", 1e3, 2e4), ("noddi_icvf", 0.6, 3), ("md", 1e-3, 0.9)],
)
def test_failed_voxels_are_missing_in_a_map_of_any_name(visit, adopt, rng, name, scale, wrong):
    fa, brain = visit.fa.data, visit.fa.data > 0
    right = np.where(brain, scale * (0.6 + 0.8 * fa), np.nan).astype("f4")
    failed = (fa > 0.5) & (rng.random(fa.shape) < 0.03)
    spoilt = visit.fa.with_data(np.where(failed, wrong, np.nan_to_num(right)))
    found, (warning,) = adopt(name, spoilt)
    np.testing.assert_array_equal(found, np.where(failed, np.nan, right))
    assert f"in {failed.sum()} voxels" in warning
    assert (adopt(name, spoilt, trust=["values"])[0][failed] == np.float32(wrong)).all()


def test_a_bright_lesion_is_no_failed_fit(visit, adopt):
    t2 = (visit.fa.data > 0) * (90 - 30 * visit.fa.data)
    t2[28:34, 34:40, 28:34] = 1500
    found, warnings = adopt("t2", visit.fa.with_data(t2))
    assert ((found == 1500).sum(), warnings) == (216, [])


@pytest.mark.parametrize(
    ("place", "words"),
    [({}, None), ({"shift_mm": (0, 3, 1)}, "mm apart"), ({"degrees": (7, 0, 0)}, "turned by")],
)
def test_a_map_of_another_acquisition_must_prove_its_place(
    visit, template, adopt, rng, place, words
):
    head = moved(simulate_t1w(visit, template, rng), **place)
    found, warnings = adopt("r1", head, unproven=["r1"])
    assert (found is None, [words in text for text in warnings]) == (
        bool(words),
        [True] * bool(words),
    )


def test_a_map_that_shows_no_anatomy_proves_nothing_but_can_be_trusted(visit, adopt, rng):
    noise = visit.fa.with_data((visit.fa.data > 0) * rng.uniform(0.5, 1, visit.fa.grid.shape))
    assert adopt("r1", noise, unproven=["r1"])[0] is None
    assert adopt("r1", noise, unproven=["r1"], trust=["alignment"])[0] is not None
