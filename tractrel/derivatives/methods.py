"""How a scan's results are made, as its record keeps it."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from tractrel.inputs.bids.labels import GIVEN

N_STREAMLINES = 300_000
# Where corridors are tracked too, the whole brain only gives counts and a first look.
N_STREAMLINES_BESIDE_CORRIDORS = 100_000
# Hundreds of clusters share these, without bundle-specific tracking.
N_STREAMLINES_FOR_CLUSTERS = 2_000_000
# Rises whenever default results change. Scans of different revisions are never pooled.
METHODS_REVISION = 4
_NUMBER = re.compile(r"(\d+(?:[.,]\d+)*)")


def is_given(labeler: str) -> bool:
    """Whether it stands for another tool, whose bundles are taken as they are."""
    return labeler.startswith(GIVEN)


@dataclass(frozen=True)
class Methods:
    """The participant level's choices. Scans can be pooled only if these agree."""

    labelers: tuple[str, ...] = ("template",)
    diffusion_models: tuple[str, ...] = ("tensor", "dki", "fwdti")  # each where it suits
    correct: str = "auto"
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


def merged_sentences(paragraphs: Iterable[Sequence[str]]) -> list[str]:
    """Several paragraphs as one, such as the `Methods` of several records.

    Each sentence comes once, and before those that followed it. Sentences that differ only in
    their numbers become one: "order 6 or 8".
    """
    order: list[tuple[str, ...]] = []
    numbers: dict[tuple[str, ...], set[tuple[str, ...]]] = {}
    for paragraph in sorted(dict.fromkeys(map(tuple, paragraphs)), key=len, reverse=True):
        place = len(order)
        for parts in map(_NUMBER.split, reversed(paragraph)):
            if (words := tuple(parts[::2])) not in order:
                order.insert(place, words)
            place = order.index(words)
            numbers.setdefault(words, set()).add(tuple(parts[1::2]))

    def sentence(words: tuple[str, ...]) -> str:
        columns = zip(*numbers[words], strict=True)
        choices = [" or ".join(sorted(set(each), key=lambda n: (len(n), n))) for each in columns]
        return "".join(text + number for text, number in zip(words, [*choices, ""], strict=True))

    return list(map(sentence, order))
