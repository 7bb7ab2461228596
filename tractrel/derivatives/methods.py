"""How a scan's results are made, as its record keeps it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from tractrel.inputs.bids.labels import GIVEN

LABELERS = ("template", "fiesta", "dfc", GIVEN)
N_STREAMLINES = 300_000
# Where corridors are tracked too, the whole brain only gives counts and a first look.
N_STREAMLINES_BESIDE_CORRIDORS = 100_000
# Hundreds of clusters share these, without bundle-specific tracking.
N_STREAMLINES_FOR_CLUSTERS = 2_000_000
# Rises whenever default results change. Scans of different revisions are never pooled.
METHODS_REVISION = 4
# For each field of `Methods` that the first release lacked: what tractrel did before it existed.
BEFORE_THE_OPTION: dict[str, Any] = {"anatomy": False, "track_bundles": "never"}


def is_given(labeler: str) -> bool:
    return labeler.startswith(GIVEN)


@dataclass(frozen=True)
class Methods:
    """The participant level's choices. Scans can be pooled only if these agree."""

    labelers: tuple[str, ...] = ("template",)
    threshold_scale: float = 1.0
    anatomy: bool = True
    track_bundles: str = "auto"
    tracker: str = "dipy"
    n_streamlines: int = N_STREAMLINES
    sift_target: int | None = None
    plausibility: str = "none"
    rsift_tau: int = 5
    min_acceptance: float | None = None
    clean: bool = True
    clean_embedding: str = "tsne"
    clean_rule: str = "adaptive"
    fill: bool = True
    fill_candidates: int = 4000
    fill_sampler: str = "parzen"

    @property
    def needs_whole_brain(self) -> bool:
        return not all(map(is_given, self.labelers))

    @property
    def is_filtered(self) -> bool:
        """Whether the whole brain is thinned on purpose, which no later step may undo."""
        return self.plausibility != "none" or bool(self.sift_target)


def recorded_methods(record: Mapping[str, Any]) -> dict[str, Any]:
    """What a scan's or a group's record says of its methods, with what older ones left unsaid."""
    return {
        "MethodsRevision": record.get("MethodsRevision", 1),
        "Atlas": record["Atlas"],
        "Parameters": BEFORE_THE_OPTION | record["Parameters"],
    }
