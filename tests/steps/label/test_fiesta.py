import numpy as np

from tractrel.steps.label.science.fiesta import balanced_threshold


def test_the_threshold_balances_sensitivity_and_specificity():
    assert balanced_threshold(np.array([1.0, 2, 3, 6]), np.array([2.5, 5, 7, 8])) == 4
