"""From the streamlines near an atlas bundle to the scan's own bundle, and a verdict on it."""

from dataclasses import dataclass

import numpy as np

from tractrel.anatomy.chance import TurnedTractogram
from tractrel.anatomy.rules import BundleRules
from tractrel.anatomy.top_up import TopUp, enough_for
from tractrel.anatomy.verdict import Verdict, weigh
from tractrel.geometry.bundle import TRACKED, Bundle
from tractrel.geometry.streamlines import Streamlines
from tractrel.geometry.warp import Warp


@dataclass(frozen=True, eq=False)
class Finding:
    bundle: Bundle
    verdict: Verdict | None  # none without anything to weigh it against
    removed: dict[str, int]  # of the whole-brain streamlines, by rule; and how many were trimmed
    shift_mm: np.ndarray  # from the atlas's bundle to the scan's
    n_seeds: int = 0


@dataclass(frozen=True, eq=False)
class Finder:
    """Decides for each bundle, from the evidence that the scan has."""

    to_template: Warp
    turned: TurnedTractogram | None = None
    top_up: TopUp | None = None

    def find(
        self,
        candidates: Bundle,
        rules: BundleRules | None,
        members: np.ndarray,
        rng: np.random.Generator,
    ) -> Finding:
        """`members` are the labels that count as this bundle."""
        if not rules:
            return Finding(candidates, self._weigh(candidates, None, members), {}, np.zeros(3))
        moved = self.to_template.move(candidates.streamlines)
        scouted = [self.top_up.scout(rules, members, rng)] if self.top_up else []
        own = rules.following(Streamlines.concatenate([moved, *scouted]))
        bundle, removed = own.select(candidates, moved)
        if not self.top_up:
            return Finding(bundle, self._weigh(bundle, rules, members), removed, own.shift_mm)
        added = self.top_up.track(own, members, max(enough_for(own) - len(bundle), 0), rng)
        tracked = Bundle(added.streamlines, np.full(len(added.streamlines), TRACKED))
        bundle = Bundle.concatenate([bundle, tracked])
        return Finding(bundle, added.verdict, removed, own.shift_mm, added.n_seeds)

    def _weigh(
        self, bundle: Bundle, rules: BundleRules | None, members: np.ndarray
    ) -> Verdict | None:
        def accepted(lines: Streamlines) -> int:
            return int(rules.following(lines).judge(lines).passed.sum()) if rules else len(lines)

        if not self.turned:
            return None
        by_turn = {
            name: self.turned.weight * accepted(lines)
            for name, lines in self.turned.labelled(members)
        }
        return weigh(len(bundle), by_turn, "in the tractogram")
