"""A straight bundle along a wall of fluid, whose tissue is known."""

import numpy as np
import pytest

from tractrel.geometry.streamlines import Streamlines
from tractrel.geometry.volume import Volume
from tractrel.geometry.warp import Warp
from tractrel.steps.measure.science.fluid import Fluid
from tractrel.steps.measure.science.model import Model
from tractrel.steps.measure.science.profiles import ScalarMaps
from tractrel.steps.measure.science.stages import Stage, Stages
from tractrel.steps.measure.science.summary import summarise_stages

TISSUE, AFFINE = 0.8e-3, np.diag([2.0, 2, 2, 1])
X, Y, Z = 2.0 * np.indices((16, 40, 12))
WALL = np.clip((X - 14) / 4, 0, 1) * (Y > 40)  # half of a voxel at x = 16, and all of it beyond
DRY, WET = slice(10, 30), slice(70, 90)


def md_with(water):
    """As a fit at b = 1,000 s/mm² would give it."""
    return -np.log((1 - water) * np.exp(-1000 * TISSUE) + water * np.exp(-3)) / 1000


def measure(md, *, weighs=True, **others):
    along = np.linspace(6, 72, 34)
    lines = [np.broadcast_arrays(x, along, z) for x in np.arange(10, 17.1, 0.5) for z in (9, 12)]
    bundle = Streamlines.of(np.array(lines, np.float32).transpose(0, 2, 1))
    scalars = ScalarMaps(maps := {"md": Volume(md.astype("f4"), AFFINE), **others})
    fluid = Fluid.of(maps["md"], scalars) if weighs else None
    stages = Stages([Stage(bundle, bundle)])
    return summarise_stages(stages, Warp(), Model(bundle), scalars, fluid=fluid)[0]


def test_the_share_of_fluid_is_that_of_the_simulation():
    md = Volume(md_with(WALL).astype("f4"), AFFINE)
    assert Fluid.of(md, ScalarMaps({})).shares.data == pytest.approx(WALL, abs=1e-3)
    shares = measure(md.data).in_fluid.mean
    assert shares[DRY].max() == 0
    assert shares[WET] == pytest.approx(np.clip(np.arange(-4, 3.1, 0.5) / 4, 0, 1).mean(), abs=0.03)


def test_fluid_hardly_changes_a_profile_but_stays_in_the_plain_mean():
    finer = Volume(0.5 * (1 - WALL).repeat(2, axis=2).astype("f4"), np.diag([2.0, 2, 1, 1]))
    plain, weighted = (measure(md_with(WALL), weighs=own, fa=finer) for own in (False, True))
    for name, truth in (("md", TISSUE), ("fa", 0.5)):
        before, after = (abs(own.profiles[name].mean / truth - 1) for own in (plain, weighted))
        assert after[DRY].max() < 1e-5
        assert after[WET].max() < 0.05 < 0.15 < before[WET].min()
        assert weighted.measures[f"mean_{name}"] == pytest.approx(plain.measures[f"mean_{name}"])
        assert weighted.se(name)[WET].mean() < plain.se(name)[WET].mean()


@pytest.mark.parametrize("diffusivity", [1.2e-3, 1.8e-3])
def test_a_wet_plaque_shows_in_full(diffusivity):
    md = np.where((abs(Y - 20) < 7) & (X < 13), diffusivity, md_with(WALL))
    plain, weighted = (measure(md, weighs=own) for own in (False, True))
    assert plain.profiles["md"].mean[DRY].max() > 1.15 * TISSUE
    assert weighted.profiles["md"].mean[DRY] == pytest.approx(plain.profiles["md"].mean[DRY])
    assert weighted.in_fluid.mean[DRY].max() == 0


def test_a_node_that_lies_all_in_fluid_keeps_its_value():
    found = measure(md_with(1.0 * (Y > 50)))
    assert found.profiles["md"].mean[85:] == pytest.approx(3e-3, rel=1e-4)
    assert found.in_fluid.mean[85:] == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize("scale", [0, 1000, np.nan])
def test_a_map_that_is_no_diffusivity_of_tissue_shows_no_fluid(scale):
    assert Fluid.of(Volume(scale * md_with(WALL), AFFINE), ScalarMaps({})) is None
