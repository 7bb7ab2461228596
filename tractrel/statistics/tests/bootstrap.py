"""What a test statistic would be without an effect, by the wild bootstrap.

The residuals of the model without the tested term keep their places, and each family's get one
random sign. So every person keeps their own spread, their covariates and their missing bundles.
"""

from collections.abc import Sequence

import numpy as np

from tractrel.runtime.seeds import named_rng
from tractrel.statistics.cohort import ratio
from tractrel.statistics.sandwich import Contrast, RobustFit

_TIE = 1e-4  # float32 rounding must not split a tie with what was observed


def draw_signs(families: Sequence[str], n_draws: int, seed: int) -> np.ndarray:
    """`(1 + draws, families)`, with the data as they are first.

    They go by name, so that people who lack a bundle change nothing for those who have it.
    """
    signs = np.ones((1 + n_draws, len(families)), np.float32)
    for place, name in enumerate(families):
        signs[1:, place] = np.where(named_rng(seed, "signs", name).random(n_draws) < 0.5, 1, -1)
    return signs


def null_scores(fit: RobustFit, contrast: Contrast, used: np.ndarray) -> np.ndarray:
    """`(families, nodes)`: each one's part in the estimate. It is zero where not `used`."""
    return fit.families.sum(contrast.shares * _null_residuals(fit, contrast, used))


def _null_residuals(fit: RobustFit, contrast: Contrast, used: np.ndarray) -> np.ndarray:
    """In units of the standard error, so that single precision suits any scalar."""
    effect = contrast.shares * ratio(contrast.estimate, np.square(contrast.shares).sum(axis=0))
    return np.where(used, (fit.residuals + effect) / contrast.se, 0)


def resampled_z(
    fit: RobustFit, contrast: Contrast, used: np.ndarray, signs: np.ndarray
) -> np.ndarray:
    """`(draws, nodes)`: the robust t of a whole new fit to each draw, as a normal score.

    That fit is linear in the signs, so all of it comes from one matrix product.
    """
    residuals, leanings = _null_residuals(fit, contrast, used), contrast.leanings
    corrected = fit.families.sum(contrast.corrected * residuals)
    # On these axes, what the new fit takes out of the residuals has no cross terms.
    sizes, axes = np.linalg.eigh(leanings.transpose(1, 2, 0) @ leanings.transpose(1, 0, 2))
    roots = np.sqrt(sizes.clip(min=0))
    fitted = fit.families.sum(fit.basis * residuals[..., None]).transpose(1, 0, 2) @ axes
    leaned = (leanings * corrected[..., None]).transpose(1, 0, 2) @ axes
    units = np.where(roots > 1e-8 * roots.max(axis=1, keepdims=True), roots, np.inf)[:, None]
    parts = [
        null_scores(fit, contrast, used)[:, None],
        (fitted * roots[:, None]).transpose(1, 2, 0),
        (leaned / units).transpose(1, 2, 0),
    ]
    stacked = np.concatenate(parts, axis=1, dtype=np.float32)
    drawn = (signs @ stacked.reshape(len(stacked), -1)).reshape(len(signs), *stacked.shape[1:])
    taken, leaning = np.split(drawn[:, 1:], 2, axis=1)
    total = np.square(corrected).sum(axis=0).astype(np.float32)
    variance = total + np.einsum("dpn,dpn->dn", taken, taken - 2 * leaning)
    t = drawn[:, 0] / np.sqrt(np.maximum(variance, 1e-6 * total + np.float32(1e-30)))
    return normal_score(t, np.where(used, contrast.df, 1).astype(np.float32))


def normal_score(t: np.ndarray, df: np.ndarray) -> np.ndarray:
    """Wallace's (1959) approximation. It keeps a bundle that few people have from ruling all."""
    return np.copysign(np.sqrt(df * np.log1p(t * t / df)) * ((8 * df + 1) / (8 * df + 3)), t)


def corrected_p(observed: np.ndarray, largest: np.ndarray) -> np.ndarray:
    """The share of draws, the observed one among them, whose largest value reaches each."""
    return 1 - np.searchsorted(np.sort(largest), observed * (1 - _TIE)) / len(largest)
