"""The step that takes the better of the way through a T1w, or a given transform, and FA's."""

import json

import numpy as np
import pytest

from tests.head import simulate_t1w
from tests.helpers import MNI, moved
from tractrel.atlas.spaces import template_folder
from tractrel.geometry.warp import Warp
from tractrel.io.images import write_volume
from tractrel.io.itk_transforms import read_warp, write_warp
from tractrel.steps.register.register import Register
from tractrel.steps.register.science.pose import rigid_matrix
from tractrel.steps.register.science.quality import MIN_SCORE

pytestmark = pytest.mark.slow
ELSEWHERE = {"degrees": (9, 0, 0), "shift_mm": (0, 8, -5)}
TO_T1W = Warp((rigid_matrix(np.r_[9, 0, 0, 0, 8, -5], np.zeros(3)),))


@pytest.fixture
def register(visit, template, tmp_path, rng):
    """Gives the facts, and how far the ways to the scan and to a T1w `ELSEWHERE` are off."""
    write_volume(tmp_path / "fa.nii", visit.fa)
    points = template.mask.points_where(template.mask.data)[::100]
    truth = visit.registration.to_native.move_points(points)

    def run(method, to_native, t1w_place=None, **inputs):
        write_warp(tmp_path / "known.h5", to_native)
        if t1w_place is not None:
            inputs["t1w"] = tmp_path / "t1w.nii"
            write_volume(inputs["t1w"], moved(simulate_t1w(visit, template, rng), **t1w_place))
        files = {"fa": tmp_path / "fa.nii", "to_native": [tmp_path / "known.h5"]}
        step = Register(method=method, template=template_folder(MNI), **files, **inputs)
        made = step.run(cwd=tmp_path).outputs
        errors_mm = [
            np.linalg.norm(read_warp(tmp_path / path).move_points(points) - right, axis=1).mean()
            for path, right in ((made.to_native, truth), (made.to_t1w, TO_T1W.move_points(truth)))
        ]
        if t1w_place is not None:
            placed = TO_T1W.move_points(truth) if t1w_place else truth
            found = read_warp(tmp_path / made.scan_to_t1w).move_points(truth)
            assert np.linalg.norm(found - placed, axis=1).mean() < (1 if t1w_place else 0.01)
        return json.loads((tmp_path / "facts.json").read_text()), *errors_mm

    return run


def test_a_t1w_that_only_shares_the_name_of_the_space_is_aligned(register, visit):
    to_t1w = visit.registration.to_native.then(TO_T1W)
    facts, error_mm, t1w_error_mm = register("t1w", to_t1w, ELSEWHERE, aligned_with_t1w=True)
    assert (facts["Method"], error_mm < 1, t1w_error_mm < 0.01) == ("t1w", True, True)
    assert "another pipeline" in facts["Warnings"][0]


def test_a_t1w_that_is_aligned_stays_where_it_is(register, visit):
    facts, error_mm, _ = register("t1w", visit.registration.to_native, {}, aligned_with_t1w=True)
    assert (facts["Method"], facts["Warnings"], error_mm < 0.01) == ("t1w", [], True)


def test_a_wrong_warp_of_the_t1w_yields_to_fa_and_takes_the_parcels_along(register, visit):
    shrunk = Warp((np.diag([1.12, 1.12, 1.12, 1]),)).then(visit.registration.to_native)
    facts, *errors_mm = register("t1w", shrunk.then(TO_T1W), ELSEWHERE)
    assert (facts["Method"], facts["PassedOver"], facts["Failed"]) == ("fa", "t1w", False)
    assert max(errors_mm) < 2.5
    assert "t1w.nii" in facts["Warnings"][0]


def test_a_transform_of_another_pipeline_yields_to_fa_unless_trusted(register, visit):
    other = visit.registration.to_native.then(TO_T1W)
    facts, error_mm, _ = register("given", other)
    assert (facts["Method"], error_mm < 2.5) == ("fa", True)
    assert "known.h5" in facts["Warnings"][0]
    facts, error_mm, _ = register("given", other, trust=["registration"])
    assert (facts["Method"], facts["Failed"], error_mm > 8) == ("given", False, True)
    assert facts["Score"] < MIN_SCORE  # so only --trust kept it from failing
