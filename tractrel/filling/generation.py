"""Filling one bundle: seeds, density, decoding and checks."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tractrel.filling.constraints import VERDICTS, Evidence, judge
from tractrel.filling.sampling import Parzen
from tractrel.geometry.centroid import mean_streamline
from tractrel.geometry.mdf import orient_like
from tractrel.geometry.resampling import resample
from tractrel.geometry.streamlines import Streamlines
from tractrel.geometry.warp import Warp
from tractrel.networks.autoencoder import Autoencoder
from tractrel.networks.support import infer

MAX_SEEDS = 10_000  # Dumais et al. 2023
_FULL_SHARE_FROM = 20  # fewer of the scan's streamlines cannot stand for half of a bundle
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
        model: Streamlines,
        belongs: Callable[[Streamlines], np.ndarray],
        rng: np.random.Generator,
    ) -> tuple[Streamlines, dict[str, int]]:
        """New native streamlines like those `found` in the scan and those of the atlas's `model`.

        `belongs` says of template-space streamlines whether they still are this bundle. The
        counts say what became of the candidates; each is counted at the first check that it fails.
        """
        density = self._density(found, model, rng)
        draw = density.sample_by_rejection if self.by_rejection else density.sample
        codes = draw(self.n_candidates, rng)
        kept, fates = [], Counter(dict.fromkeys([*VERDICTS, "other_bundle"], 0))
        for start in range(0, len(codes), _CANDIDATES_PER_BATCH):
            decoded = Streamlines.of(
                self.network.lines_of(codes[start : start + _CANDIDATES_PER_BATCH])
            )
            passed, verdicts = judge(self.to_native.move(decoded), self.evidence)
            kept.append(passed[belongs(self.to_template.move(passed))])
            fates.update(dict(zip(VERDICTS, np.bincount(verdicts).tolist(), strict=False)))
            fates.update(
                accepted=len(kept[-1]) - len(passed), other_bundle=len(passed) - len(kept[-1])
            )
        return Streamlines.concatenate(kept), dict(fates)

    def _density(self, found: Streamlines, model: Streamlines, rng: np.random.Generator) -> Parzen:
        found, model = (
            side[rng.permutation(len(side))[: MAX_SEEDS // 2]] for side in (found, model)
        )
        own, atlas = (
            resample(side, self.network.n_points) for side in (self.to_template.move(found), model)
        )
        seeds = orient_like(np.concatenate([own, atlas]), mean_streamline(atlas[:500]))
        own_share = 0.5 * min(len(own) / _FULL_SHARE_FROM, 1)
        weights = np.repeat(
            [own_share / max(len(own), 1), (1 - own_share) / len(atlas)], [len(own), len(atlas)]
        )
        return Parzen.fit(infer(self.network.encode, seeds).astype(float), weights)
