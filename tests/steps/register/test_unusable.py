"""Scans that the step of registration calls unusable, or refuses."""

import json

import numpy as np
import pytest

from tests.helpers import MNI
from tractrel.atlas.spaces import template_folder
from tractrel.errors import BadDataError
from tractrel.geometry.volume import Volume
from tractrel.geometry.warp import Warp
from tractrel.io.images import read_volume, write_volume
from tractrel.io.streamlines.files import write_streamlines
from tractrel.steps.register.register import Register
from tractrel.steps.register.science import quality
from tractrel.steps.register.science.orientation import has_wrong_axes
from tractrel.trust import WHOLE_SCAN, Result

pytestmark = pytest.mark.slow


@pytest.fixture
def register(tmp_path, atlas):
    """Gives whether it has failed, and the results of its checks."""

    def run(fa=None, lines=None, **inputs):
        if fa:
            write_volume(path := tmp_path / "fa.nii", fa)
            inputs |= {"fa": path}
        else:
            write_streamlines(path := tmp_path / "lines.tck", lines)
            inputs = {"method": "streamlines", "tractogram": path, "atlas": atlas.folder} | inputs
        Register(template=template_folder(MNI), **inputs).run(cwd=tmp_path)
        facts = json.loads((tmp_path / "facts.json").read_text())
        return facts["Failed"], [Result.from_json(each) for each in facts["Checks"]]

    return run


@pytest.fixture(scope="module")
def upright(visit, template):
    return visit.registration.to_native.pull(visit.fa, template.mask.grid)


@pytest.mark.parametrize("signs", [(1, 1, -1), (-1, -1, 1)], ids=["upside down", "back to front"])
def test_a_brain_with_wrong_axes_is_unusable_whatever_its_score(
    register, upright, monkeypatch, signs
):
    monkeypatch.setattr(quality, "MIN_FILLED", 0.1)
    failed, (result,) = register(Volume(upright.data, np.diag([*signs, 1]) @ upright.affine))
    assert (failed, result.unusable, "axes" in result.message) == (True, (WHOLE_SCAN,), True)


def test_a_pose_that_is_found_again_under_other_axes_is_no_fault(upright, template, rng):
    """Though it beats the score, as it may beat that of an affine from streamlines."""
    assert not has_wrong_axes(upright, Warp(), 0.59, template, rng)


def test_a_failed_registration_makes_the_scan_unusable_unless_trusted(register, upright, rng):
    noise = upright.with_data(rng.uniform(0.1, 0.6, upright.grid.shape) * (upright.data > 0))
    failed, (result,) = register(noise)
    assert (failed, result.unusable, "axes" in result.message) == (True, (WHOLE_SCAN,), False)
    assert register(noise, trust=["registration"]) == (False, [])


def test_a_hole_without_any_fa_is_unseen_unless_it_is_a_drawn_lesion(register, upright, tmp_path):
    middle = np.array([[-26, -18, 30]])
    hole = np.linalg.norm(upright.grid.centres() - middle, axis=1).reshape(upright.grid.shape) < 12
    write_volume(tmp_path / "lesion.nii", upright.with_data(hole))

    def is_unseen(value, **masks):
        fa = upright.with_data(np.where(hole, value, upright.data))
        register(fa, method="none", masks=masks)
        return bool(read_volume(tmp_path / "unseen.nii.gz").sample_nearest(middle)[0])

    assert is_unseen(0)
    assert not is_unseen(0.05)
    assert not is_unseen(0, lesion=tmp_path / "lesion.nii")


def test_half_a_brain_without_fa_is_refused_and_a_whole_one_is_not(register, visit, tmp_path):
    lines = visit.streamlines
    moved = visit.registration.to_template.move(lines)
    left = ~moved.any_point(moved.points[:, 0] > 0)
    assert register(lines=lines) == (False, [])
    with pytest.raises(BadDataError, match=r"lines\.tck: seems not to be of a whole brain"):
        register(lines=lines[left])
    register(lines=lines[left], trust=["coverage", "registration"])

    # With a known warp, the other half is only missing.
    register(lines=moved[left], method="none", trust=["registration"])
    corona_radiata = np.array([[-26, -18, 30], [26, -18, 30]])
    assert list(read_volume(tmp_path / "unseen.nii.gz").sample_nearest(corona_radiata)) == [0, 1]
