"""One term's effect on one scalar along one bundle, and the name of its files."""

import re
import unicodedata
from collections import Counter
from dataclasses import dataclass

import numpy as np
import pandas as pd

from tractrel.group.findings import ALPHA, EFFECT_COLUMNS, THESE_SITES

_LONGEST_PART = 50  # file systems allow 255 bytes


@dataclass(frozen=True, eq=False)
class Effect:
    labeler: str
    stage: str
    bundle: str
    scalar: str
    term: str
    correction: str
    stem: str
    nodes: pd.DataFrame  # its rows of `effects_of`

    @property
    def is_significant(self) -> np.ndarray:
        return (self.nodes["p_corrected"] <= ALPHA).to_numpy()

    @property
    def title(self) -> str:
        return self.term + (", at these sites" if self.correction.endswith(THESE_SITES) else "")

    def at(self, nodes: np.ndarray, column: str) -> np.ndarray:
        """NaN at the nodes that were not tested."""
        return self.nodes.set_index("node")[column].reindex(nodes).to_numpy(np.float32)


def split_effects(table: pd.DataFrame) -> list[Effect]:
    """Those that could be estimated, from `effects_of`."""
    effects, taken = [], Counter[str]()
    for _, nodes in table.groupby("effect"):
        if nodes["estimate"].notna().any():
            labeler, stage, bundle, scalar, term, correction = nodes[EFFECT_COLUMNS].iloc[0]
            names = [labeler] * (labeler != "n/a") + [bundle, scalar, term]
            stem = "_".join(map(_plain, names)) + THESE_SITES * correction.endswith(THESE_SITES)
            taken[stem.lower()] += 1  # some disks do not tell A from a
            stem += f"+{taken[stem.lower()]}" * (taken[stem.lower()] > 1)
            effects.append(Effect(labeler, stage, bundle, scalar, term, correction, stem, nodes))
    return effects


def _plain(name: str) -> str:
    letters = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
    return re.sub(r"\W+", "-", letters).strip("-")[:_LONGEST_PART] or "x"
