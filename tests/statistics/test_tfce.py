import numpy as np
from hypothesis import given
from scipy import ndimage

from tests.helpers import seeds
from tractrel.statistics.tests.tfce import enhance


def test_a_worked_case():
    shared, own = np.sqrt(2) / 3, (2**3 - 1) / 3
    np.testing.assert_allclose(
        enhance(np.array([[1, 2, 0, -3]])), [[shared, shared + own, 0, 9]], 1e-6
    )


@given(seeds)
def test_it_is_the_sum_over_thresholds(rng):
    z, expected = rng.normal(0, 2, 25).round(1) * (rng.random(25) > 0.1), np.zeros(25)
    for height in np.arange(0.01, np.abs(z).max(), 0.02):
        for side in (z, -z):
            clusters = ndimage.label(side > height)[0]
            expected += (clusters > 0) * np.sqrt(np.bincount(clusters)[clusters]) * height**2 * 0.02
    np.testing.assert_allclose(enhance(z[None])[0], expected, rtol=0.011)
