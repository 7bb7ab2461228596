"""Atlases in which one bundle contains others, as the default one's callosum does."""

import numpy as np
import pytest

import tractrel
from tests.helpers import tools
from tractrel.atlas.derived import Anatomy
from tractrel.atlas.resolve import resolve_atlas
from tractrel.demo.anatomy import COURSES, draw_bundle
from tractrel.io.streamlines.bundle_files import BundleFile

# The callosum's parts under their names in DIPY's archive, and what it has of the whole alone.
PARTS = {
    "CCMid": ("CC_body", 0),
    "CC_ForcepsMajor": ("CC_major", 0),
    "CC_ForcepsMinor": ("CC_body", [0, 50, -15]),
    "rest": ("CC_body", [0, 22, 0]),
}


def callosum(rng, count):
    return {
        name: draw_bundle(COURSES[course], count, rng, np.array(shift))
        for name, (course, shift) in PARTS.items()
    }


@pytest.fixture(params=["subsets", "drawn apart"])
def archive(request, tmp_path, rng):
    bundles = callosum(rng, 300)
    whole = bundles if request.param == "subsets" else callosum(rng, 500)
    bundles = bundles | {"CC": np.concatenate(list(whole.values()))}
    del bundles["rest"]
    fornices = [draw_bundle(COURSES[f"UF_{side}"], 100, rng) for side in "LR"]
    bundles |= dict.fromkeys(["IFOF_R", "IF0F_R"], draw_bundle(COURSES["ILF_R"], 100, rng))
    for name, lines in (bundles | {"F_L_R": np.concatenate(fornices)}).items():
        tractrel.save_streamlines(lines, tmp_path / f"Atlas_80_Bundles/bundles/{name}.trk")
    return tmp_path / "Atlas_80_Bundles"


def test_a_whole_and_its_parts_each_get_all_of_their_streamlines(archive, tmp_path, rng):
    assert Anatomy(resolve_atlas(str(archive))).parts == {
        "CC": list(PARTS)[:3],
        "F_L_R": ["F_L", "F_R"],
    }
    fornices = [draw_bundle(COURSES[f"UF_{side}"], 25, rng) for side in "LR"]
    tractrel.save_streamlines(
        np.concatenate([*callosum(rng, 50).values(), *fornices]), tmp_path / "brain.tck"
    )
    assert tools("label", tmp_path / "brain.tck", tmp_path / "a.trx", "--atlas", archive).code == 0
    found = BundleFile(tmp_path / "a.trx")
    truths = {name: range(50 * place, 50 * place + 50) for place, name in enumerate(PARTS)}
    truths = truths | {"CC": range(200), "F_L_R": range(200, 250)}
    truths |= {"F_L": range(200, 225), "F_R": range(225, 250)}
    assert set(found.names) == truths.keys() - {"rest"}
    for name in found.names:
        own = set(found.read(name).source_index)
        assert own <= set(truths[name])
        assert len(own) >= 0.95 * len(truths[name])


def test_copies_share_their_streamlines_and_neighbours_do_not(tmp_path, rng):
    lines = draw_bundle(COURSES["CST_L"], 200, rng)
    beside = draw_bundle(COURSES["CST_L"], 200, rng, np.array([0, 5, 0]))
    for name, own in {"a": lines, "b": lines, "beside": beside}.items():
        tractrel.save_streamlines(own, tmp_path / f"{name}.tck")
    assert Anatomy(resolve_atlas(str(tmp_path))).parts == {"b": ["a"]}
