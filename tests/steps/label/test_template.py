import numpy as np

from tractrel.geometry.resampling import resample
from tractrel.geometry.streamlines import Streamlines
from tractrel.steps.label.science.template import TemplateLabeler


def test_the_nearest_bundles_own_radius_decides():
    def at(*heights):
        return Streamlines.of([[[0, 0, z], [50, 0, z]] for z in heights])

    labeler = TemplateLabeler(resample(at(0, 10)), np.array([0, 1]), np.array([2.0, 8.0]))
    assert labeler.label(at(1, 3, 6, 17, 19)).tolist() == [0, -1, 1, 1, -1]
