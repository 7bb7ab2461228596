"""Drawing from the Parzen density of a bundle's latent codes."""

from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

from tractrel.runtime.seeds import library_seed

MIXTURE_COMPONENTS = 11  # Dumais et al. 2023
_ENVELOPE_PERCENTILE = 75
_PROPOSALS_PER_ROUND = 2000
# Silverman's rule suits one Gaussian. On a bundle's branches it spreads most draws off the fibres.
BANDWIDTH_SHARE = 0.4


@dataclass(frozen=True, eq=False)
class Parzen:
    """Gaussian kernels on weighted seeds. Noise is `standard normal @ kernel`."""

    seeds: np.ndarray
    weights: np.ndarray
    kernel: np.ndarray

    @classmethod
    def fit(cls, seeds: np.ndarray, weights: np.ndarray) -> "Parzen":
        """Kernels take the seeds' full covariance, which keeps draws on their manifold."""
        weights, size = weights / weights.sum(), seeds.shape[1]
        variances, axes = np.linalg.eigh(np.cov(seeds.T, aweights=weights, bias=True))
        factor = BANDWIDTH_SHARE * ((size + 2) / 4 / np.square(weights).sum()) ** (-1 / (size + 4))
        spreads = np.sqrt(variances.clip(min=1e-8 * variances.max() + 1e-12))
        return cls(seeds, weights, factor * spreads[:, None] * axes.T)

    def sample(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """A seed plus kernel noise is an exact draw, so nothing has to be rejected."""
        chosen = rng.choice(len(self.seeds), count, p=self.weights)
        return self.seeds[chosen] + rng.standard_normal((count, len(self.kernel))) @ self.kernel

    def sample_by_rejection(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """The paper's sampler. Its envelope is a percentile and no bound, so it is approximate."""
        from sklearn.mixture import GaussianMixture
        from threadpoolctl import threadpool_limits

        whiten = np.linalg.inv(self.kernel)
        seeds = self.seeds @ whiten
        mixture = GaussianMixture(
            MIXTURE_COMPONENTS, init_params="k-means++", random_state=library_seed(rng)
        )
        with threadpool_limits(1, "openmp"):
            mixture.fit(self.sample(5000, rng) @ whiten)
        roots = np.linalg.cholesky(mixture.covariances_)
        accepted, envelope = [np.empty((0, len(whiten)))], None
        while sum(map(len, accepted)) < count:
            part = rng.choice(MIXTURE_COMPONENTS, _PROPOSALS_PER_ROUND, p=mixture.weights_)
            noise = rng.standard_normal((len(part), len(whiten), 1))
            proposals = mixture.means_[part] + (roots[part] @ noise)[..., 0]
            closeness = (
                proposals @ seeds.T - np.square(seeds).sum(axis=1) / 2 + np.log(self.weights)
            )
            log_density = logsumexp(closeness, axis=1) - np.square(proposals).sum(axis=1) / 2
            log_ratio = log_density - mixture.score_samples(proposals)
            envelope = (
                np.percentile(log_ratio, _ENVELOPE_PERCENTILE) if envelope is None else envelope
            )
            accepted.append(proposals[np.log(rng.random(len(part))) < log_ratio - envelope])
        return np.concatenate(accepted)[:count] @ self.kernel
