"""Bundles that contain others, as the corpus callosum contains its forceps."""

import numpy as np

from tractrel.geometry.mdf import mdf_matrix
from tractrel.geometry.nearest import StreamlineIndex

_PROBES = 50
_CONTAINED_SHARE = 0.9
_SAME_FIBRE_MM = (1.0, 4.0)  # bounds on the MDF at which a whole has one of its part's fibres
_MIN_STREAMLINES = 20


def find_nesting(lines: np.ndarray, labels: np.ndarray) -> tuple[dict[int, list[int]], np.ndarray]:
    """The parts of each bundle that has any, and which of its streamlines those parts also cover.

    A part need not be an exact subset: its fibres lie as near to the whole's as those do to each
    other. Of two copies, the later contains the earlier.
    """
    bundles = [lines[labels == label] for label in range(labels.max() + 1)]
    probes = [own[np.unique(np.linspace(0, len(own) - 1, _PROBES).astype(int))] for own in bundles]
    owners = np.repeat(np.arange(len(probes)), [len(own) for own in probes])
    all_probes, reach_mm = np.concatenate(probes), np.zeros(len(bundles))
    inside = np.zeros((len(bundles), len(bundles)))  # the share of the column that the row has
    for whole, own in enumerate(bundles):
        if len(own) >= _MIN_STREAMLINES:
            spacing_mm = np.partition(mdf_matrix(probes[whole], own), 1, axis=1)[:, 1]
            reach_mm[whole] = np.clip(1.25 * np.percentile(spacing_mm, 95), *_SAME_FIBRE_MM)
            near = StreamlineIndex(own).any_within(all_probes, reach_mm[whole])
            inside[whole] = np.bincount(owners, near) / np.bincount(owners)
    contains = (inside >= _CONTAINED_SHARE) & ~np.eye(len(bundles), dtype=bool)
    contains &= ~np.triu(contains & contains.T)

    parts, covered = {}, np.zeros(len(lines), bool)
    for whole in np.flatnonzero(contains.any(axis=1)).tolist():
        parts[whole] = np.flatnonzero(contains[whole]).tolist()
        index = StreamlineIndex(lines[np.isin(labels, parts[whole])])
        covered[labels == whole] = index.any_within(bundles[whole], reach_mm[whole])
    return parts, covered
