"""Filling one bundle: seeds, density, decoding and checks."""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from tractrel.geometry.centroid import mean_streamline
from tractrel.geometry.mdf import orient_like
from tractrel.geometry.resampling import resample
from tractrel.geometry.streamlines import Streamlines
from tractrel.geometry.warp import Warp
from tractrel.networks.autoencoder import Autoencoder
from tractrel.networks.support import infer
from tractrel.steps.fill.science.constraints import VERDICTS, Evidence, judge
from tractrel.steps.fill.science.sampling import Parzen

MAX_SEEDS = 2000
MIN_SEEDS = 20  # fewer streamlines cannot tell the shape of a bundle
_POINTS_JOINED = 2  # a smooth line needs fewer points to be stored than to follow the peaks
_CANDIDATES_PER_BATCH = 5000


@dataclass(frozen=True, eq=False)
class Filler:
    """All that is the same for the bundles of one scan."""

    network: Autoencoder
    evidence: Evidence
    to_template: Warp
    to_native: Warp
    n_candidates: int
    by_rejection: bool = False

    def fill(
        self,
        found: Streamlines,
        checks: Mapping[str, Callable[[Streamlines], np.ndarray]],
        rng: np.random.Generator,
    ) -> tuple[Streamlines, dict[str, int]]:
        """New native streamlines like those `found`. No atlas has a say, or people would converge.

        Each of `checks` says which template-space streamlines pass it. The counts say what became
        of the candidates; each is counted at the first check that it fails.
        """
        density = self._density(found, rng)
        draw = density.sample_by_rejection if self.by_rejection else density.sample
        codes = draw(self.n_candidates, rng)
        kept, fates = [], Counter(dict.fromkeys([*VERDICTS, *checks], 0))
        for start in range(0, len(codes), _CANDIDATES_PER_BATCH):
            decoded = Streamlines.of(
                self.network.lines_of(codes[start : start + _CANDIDATES_PER_BATCH])
            )
            passed, verdicts = judge(self.to_native.move(decoded), self.evidence)
            fates.update(dict(zip(VERDICTS, np.bincount(verdicts).tolist(), strict=False)))
            passed = passed.thinned(_POINTS_JOINED).rounded()  # as it will be stored
            moved = self.to_template.move(passed)
            for name, check in checks.items():
                good = check(moved)
                passed, moved, lost = passed[good], moved[good], int((~good).sum())
                fates.update({"accepted": -lost, name: lost})
            kept.append(passed)
        return Streamlines.concatenate(kept), dict(fates)

    def _density(self, found: Streamlines, rng: np.random.Generator) -> Parzen:
        chosen = found[rng.permutation(len(found))[:MAX_SEEDS]]
        lines = resample(self.to_template.move(chosen), self.network.n_points)
        seeds = orient_like(lines, mean_streamline(lines[:500]))
        return Parzen.fit(infer(self.network.encode, seeds).astype(float), np.ones(len(seeds)))
