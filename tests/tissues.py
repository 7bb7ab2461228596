"""Signals of simulated tissue, whose kurtosis and free water are known."""

import numpy as np
from dipy.core.sphere import fibonacci_sphere
from scipy.spatial.transform import Rotation

from tractrel.geometry.diffusion_series import DiffusionSeries
from tractrel.geometry.volume import Volume


def scheme(shells, n_b0=6):
    """A series without values. `shells` has the number of directions of each b-value."""
    directions = [np.zeros((n_b0, 3))]
    for seed, count in enumerate(shells.values()):
        sphere = fibonacci_sphere(2 * count, randomize=False)
        directions.append(Rotation.random(rng=seed).apply(sphere[np.argsort(sphere[:, 1])[:count]]))
    b_values = np.repeat([0.0, *shells], [n_b0, *shells.values()])
    blank = Volume(np.zeros((1, 1, 1, len(b_values)), np.float32), np.eye(4))
    return DiffusionSeries(blank, b_values, np.concatenate(directions))


def with_noise(signal, snr, rng):
    """Rician, for a signal that is 1 at b = 0."""
    real, imaginary = rng.normal(0, 1 / snr, (2, *signal.shape))
    return np.hypot(signal + real, imaginary).astype(np.float32)


def _cosines(table, count, rng):
    return Rotation.random(count, rng=rng).apply([0, 0, 1]) @ table.directions.T


def kurtotic_tissue(table, axons, rng):
    """The signal `(voxels, volumes)`, and MK, AK and RK, for each voxel's share of axons.

    Water diffuses within and between parallel axons. The signal is cut off after b², so that the
    model is exact, and all of its bias is the fit's.
    """

    def moments(cosines):
        inside, outside = 0.08 + 1.1 * cosines**2, 0.85 + 1.4 * cosines**2
        share = axons[:, None]
        return share * inside + (1 - share) * outside, share * (1 - share) * (outside - inside) ** 2

    def kurtosis(cosines):
        mean, variance = moments(np.asarray(cosines))
        return (3 * variance / mean**2).mean(axis=1)

    (mean, variance), b = moments(_cosines(table, len(axons), rng)), table.b_values / 1000
    truth = [kurtosis(each) for each in ((np.arange(200) + 0.5) / 200, [1.0], [0.0])]
    return np.exp(-b * mean + b**2 * variance / 2), np.column_stack(truth)


def wet_tissue(table, water, rng, along=1.6e-3, across=0.4e-3):
    """The signal, and the share of water with the tissue's FA and MD, for each such share."""
    tissue = np.exp(
        -table.b_values * (across + (along - across) * _cosines(table, len(water), rng) ** 2)
    )
    signal = tissue + water[:, None] * (np.exp(-3e-3 * table.b_values) - tissue)
    fa, md = (along - across) / np.sqrt(along**2 + 2 * across**2), (along + 2 * across) / 3
    return signal, np.column_stack(np.broadcast_arrays(water, fa, md))
