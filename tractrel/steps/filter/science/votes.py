"""Dealing subsets for SIFT, and what its votes say."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from tractrel.runtime.seeds import named_rng

CLASSES = ("implausible", "inconclusive", "plausible")
IMPLAUSIBLE, INCONCLUSIVE, PLAUSIBLE = range(3)
_LENGTH_BIN_MM = 20


class Subset(NamedTuple):
    name: str
    members: np.ndarray


def deal_subsets(n_streamlines: int, halvings: int, tau: int, seed: int) -> Iterator[Subset]:
    """`tau` shuffles, each cut into equal parts: every streamline gets exactly `tau` votes."""
    for shuffle in range(tau):
        order = named_rng(seed, "rsift", str(halvings), str(shuffle)).permutation(n_streamlines)
        for part, members in enumerate(np.array_split(order, 2**halvings)):
            yield Subset(f"{halvings}-{shuffle}-{part}", members)


def supported_halvings(n_streamlines: int, n_kept_of_all: float) -> int:
    """SIFT's model needs about as many streamlines as it leaves of the whole tractogram."""
    return max(int(np.log2(n_streamlines / max(n_kept_of_all, 1))), 0)


def classes_of(acceptance: np.ndarray) -> np.ndarray:
    return np.select([acceptance == 1, acceptance > 0], [PLAUSIBLE, INCONCLUSIVE], IMPLAUSIBLE)


def vote_shares(positive: dict[int, np.ndarray], tau: int) -> pd.DataFrame:
    """Per subset size, the share of streamlines with each acceptance rate."""
    return pd.DataFrame(
        {"subset_size": size, "acceptance": votes / tau, "share": count / len(tally)}
        for size, tally in positive.items()
        for votes, count in enumerate(np.bincount(tally, minlength=tau + 1))
    )


def by_length(lengths_mm: np.ndarray, acceptance: np.ndarray, classes: np.ndarray) -> pd.DataFrame:
    shares = {f"share_{name}": classes == index for index, name in enumerate(CLASSES)}
    groups = pd.DataFrame({"acceptance": acceptance, **shares}).groupby(
        lengths_mm // _LENGTH_BIN_MM * _LENGTH_BIN_MM
    )
    table = groups.mean().assign(streamline_count=groups.size())
    return table.rename_axis("length_from_mm").reset_index()
