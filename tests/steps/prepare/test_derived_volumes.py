import numpy as np
import pytest

from tractrel.demo.diffusion import simulate_dwi
from tractrel.geometry.diffusion_series import DiffusionSeries
from tractrel.steps.prepare.science.derived_volumes import derived_volumes


@pytest.fixture(scope="module")
def series(visit):
    """With the uneven b = 0 signal and diffusivity that a head has."""
    image, *table = simulate_dwi(visit, rng := np.random.default_rng(0), 12)
    fluid = rng.random(image.grid.shape, np.float32)
    image.data[..., 0] *= 1 + 2 * fluid**3
    image.data[...] *= rng.uniform(0.8, 1.2, (*image.grid.shape, 1))
    return DiffusionSeries(image, *table)


def with_volume(series, volume, place, b_value):
    return DiffusionSeries(
        series.image.with_data(np.insert(series.image.data, place, volume, axis=3)),
        np.insert(series.b_values, place, b_value),
        np.insert(series.directions, place, [1, 0, 0] if b_value else 0, axis=0),
    )


@pytest.mark.parametrize(("place", "b_value"), [(13, 0), (0, 0), (5, 1500)])
@pytest.mark.parametrize("kind", ["trace", "ADC", "FA"])
def test_a_derived_volume_is_noticed_wherever_it_stands(series, visit, kind, place, b_value):
    trace = np.exp(np.log(series.image.data[..., 1:]).mean(axis=3))
    volumes = {
        "trace": 5 * trace if place == 13 else trace,
        "ADC": 1000 * np.log(series.image.data[..., 0] / trace),
        "FA": 4000 * visit.fa.data,
    }
    found = derived_volumes(with_volume(series, volumes[kind], place, b_value))
    assert list(found) == [place]
    assert kind in found[place]


def test_a_further_true_volume_stays(series, rng):
    again = series.image.data[..., 0] + rng.normal(0, 5, series.image.grid.shape)
    assert derived_volumes(series) == derived_volumes(with_volume(series, again, 7, 0)) == {}
