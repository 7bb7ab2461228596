"""Pooling sites' estimates, without any person's data."""

import numpy as np
from scipy import linalg, special

from tractrel.statistics.cohort import finite_mean, ratio
from tractrel.statistics.tests.tfce import enhance


def pool(
    estimates: np.ndarray, se: np.ndarray, df: np.ndarray, n_nodes: int = 1
) -> dict[str, np.ndarray]:
    """The effect at sites in general, down `(sites, tests)`, in which NaN is a site's gap.

    Sites are weighed as DerSimonian and Laird (1986) do. A few sites often agree by chance, so the
    variance between them is never below its mean over a profile's `n_nodes`. The error is Hartung
    and Knapp's (2001), from the sites' scatter, but never less than their own errors imply.
    """
    values, within, df = _present(estimates, se, df)
    spare = np.isfinite(within).sum(axis=0) - 1
    fixed = 1 / within
    total = fixed.sum(axis=0)
    q = (fixed * (values - ratio((fixed * values).sum(axis=0), total)) ** 2).sum(axis=0)
    moments = np.where(
        spare > 0, ratio(q - spare, total - ratio((fixed**2).sum(axis=0), total)), np.nan
    )
    typical = finite_mean(moments.reshape(-1, n_nodes), axis=1).repeat(n_nodes)
    between = np.nan_to_num(np.maximum(moments, typical)).clip(min=0)
    pooled = _weighted(values, within, df, between)
    scatter = ratio((pooled["shares"] * (values - pooled["estimate"]) ** 2).sum(axis=0), spare)
    several = np.where(spare > 0, 1, np.nan)
    return pooled | {
        "se": np.maximum(pooled["se"], np.sqrt(scatter)),
        "df": spare * several,
        "n_sites": spare + 1,
        "tau": np.sqrt(between) * several,
        "i2": np.nan_to_num(ratio(q - spare, q)).clip(0) * several,
        "p_heterogeneity": special.chdtrc(spare.clip(1), q) * several,
    }


def pool_fixed(estimates: np.ndarray, se: np.ndarray, df: np.ndarray) -> dict[str, np.ndarray]:
    """The average effect at these very sites, each weighed by its precision."""
    return _weighted(*_present(estimates, se, df), np.zeros(estimates.shape[1]))


def _present(
    estimates: np.ndarray, se: np.ndarray, df: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Values, variances and degrees of freedom, in which a gap has no weight."""
    present = np.isfinite(estimates) & (se > 0) & (df > 0)
    return (
        np.where(present, estimates, 0),
        np.where(present, se**2, np.inf),
        np.where(present, df, np.inf),
    )


def _weighted(
    values: np.ndarray, within: np.ndarray, df: np.ndarray, between: np.ndarray
) -> dict[str, np.ndarray]:
    """The sites' variances are themselves estimates, which widens the error (Meier 1953)."""
    variance = ratio(1, (1 / (within + between)).sum(axis=0))
    shares = variance / (within + between)
    inflation = 1 + 4 * (shares * (1 - shares) / df).sum(axis=0)
    return {
        "estimate": (shares * values).sum(axis=0),
        "se": np.sqrt(variance * inflation),
        "df": np.minimum(ratio(1, (shares**2 / df).sum(axis=0) + 1e-300), 1e6),  # Satterthwaite's
        "shares": shares,
    }


def scores_and_null(
    pooled: dict[str, np.ndarray], by_lag: np.ndarray, n_draws: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each test's z and enhanced z, and the largest of both in each of `1 + n_draws` null studies.

    Tests lie as `(profiles, nodes)`, and `by_lag` has the correlation along each profile. The null
    is Gaussian noise of that smoothness. Profiles count as independent, which is cautious.
    """
    t = pooled["estimate"] / pooled["se"]
    tail = special.stdtr(pooled["df"], -np.abs(t)).clip(min=1e-300)
    z = np.nan_to_num(-np.sign(t) * special.ndtri(tail)).reshape(by_lag.shape)
    enhanced, largest = enhance(z), np.zeros((2, 1 + n_draws))
    for own, tested in zip(np.nan_to_num(by_lag), z != 0, strict=True):
        sizes, axes = np.linalg.eigh(linalg.toeplitz(own))
        mixing = axes * np.sqrt(sizes.clip(min=0))
        mixing *= (tested / (np.linalg.norm(mixing, axis=1) + 1e-30))[:, None]
        null = rng.standard_normal((1 + n_draws, len(own)), np.float32) @ mixing.T.astype("f4")
        largest = np.maximum(largest, [np.abs(null).max(axis=1), enhance(null).max(axis=1)])
    largest[:, 0] = np.abs(z).max(), enhanced.max()
    return z.ravel(), enhanced.ravel(), largest
