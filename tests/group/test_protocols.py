from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from hypothesis import given

from tests.helpers import seeds
from tractrel.group.load.protocols import describe_protocols, protocols_of

USUAL = {"b_values": "1000", "n_directions": 30, "voxel_mm": "2 x 2 x 2"}


def protocols(*changes):
    return protocols_of(pd.DataFrame([USUAL | change for change in changes])).tolist()


@pytest.mark.parametrize(
    "change",
    [
        {"b_values": "2500"},
        {"b_values": "700"},
        {"b_values": "1000 2000"},
        {"n_directions": 12},
        {"n_directions": 64},
        {"voxel_mm": "2 x 2 x 6"},
        {"voxel_mm": "2.5 x 2.5 x 2.5"},
    ],
)
def test_what_changes_the_measures_is_another_protocol(change):
    assert protocols(change, {}, {}) == ["P2", "P1", "P1"]


@pytest.mark.parametrize(
    "change",
    [
        {"b_values": 995.0},
        {"n_directions": 28},
        {"voxel_mm": "1.9 x 1.9 x 2"},
        {"b_values": None},
    ],
)
def test_rounding_a_lost_volume_or_an_unknown_is_not(change):
    assert protocols(change, {}) == ["P1", "P1"]


def test_a_scan_that_could_be_of_two_protocols_is_of_neither():
    unknown = {"b_values": None}
    assert protocols({}, {}, {}, unknown, unknown, {"b_values": "3000"}) == [
        *["P1"] * 3,
        *["P2"] * 2,
        "P3",
    ]
    assert protocols(dict.fromkeys(USUAL)) == [None]


@given(seeds)
def test_small_steps_never_add_up_and_the_order_of_scans_does_not_matter(rng):
    b = rng.integers(16, 30, 12) * 50.0
    scans = pd.DataFrame(USUAL | {"b_values": b})
    found = protocols_of(scans)
    for one, other in combinations(range(len(b)), 2):
        assert found[one] != found[other] or max(b[one] / b[other], b[other] / b[one]) < 1.101
    shuffled = protocols_of(scans.iloc[rng.permutation(len(b))]).sort_index()
    np.testing.assert_array_equal(shuffled, found)


def test_protocols_are_described_by_what_is_known():
    scans = pd.DataFrame([USUAL, USUAL, {"voxel_mm": "3 x 3 x 3"}])
    assert describe_protocols(scans.assign(protocol=protocols_of(scans))) == (
        "P1: 2 scans, b = 1000, 30 directions, 2 x 2 x 2 mm; P2: 1 scan, 3 x 3 x 3 mm"
    )


def test_unwarped_only_corrected_and_raw_scans_are_three_protocols():
    kinds = [("tractrel", 1), ("qsiprep", 1), ("qsiprep", 1), ("tractrel", 0), ("tractrel", 0)]
    rows = [{"corrected_by": by, "unwarped": own} for by, own in [*kinds, ("none", 0)]]
    assert protocols(*rows) == ["P1"] * 3 + ["P2"] * 2 + ["P3"]


def test_opposite_phase_encoding_parts_only_scans_that_are_not_unwarped():
    ways = ("AP", "AP", "PA")
    distorted = [{"unwarped": 0, "phase_encoding": way} for way in ways]
    assert protocols(*distorted) == ["P1", "P1", "P2"]
    assert protocols(*(row | {"unwarped": 1} for row in distorted)) == ["P1"] * 3
    assert protocols(distorted[0], {"unwarped": 0, "phase_encoding": None}) == ["P1"] * 2
    assert describe_protocols(pd.DataFrame(distorted[2:]).assign(protocol="P2")) == (
        "P2: 1 scan, not unwarped, phase encoded PA"
    )
