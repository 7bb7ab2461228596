import numpy as np
import pytest

from tractrel.checks.values import find_unit, measured
from tractrel.errors import BadDataError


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


def test_zero_is_padding_around_a_map_and_a_value_in_a_sparse_one(visit):
    brain = visit.fa.data > 0
    for name in ("fa", "kurtosis"):
        np.testing.assert_array_equal(np.isfinite(measured(name, visit.fa).data), brain)
    lesions = visit.fa.with_data(1.0 * (visit.fa.data > 0.6))
    found = measured("lesion", lesions, visit.fa.with_data(brain)).data
    np.testing.assert_array_equal(found, np.where(brain, lesions.data, np.nan))
