"""How much each of a bundle's streamlines counts, where SIFT2 has weighed the whole brain's."""

import numpy as np

_LEAST = 1e-6  # so that a node which only streamlines of weight 0 reach keeps a mean


def relative_weights(
    source_index: np.ndarray, labelled_index: np.ndarray, whole_brain: np.ndarray | None
) -> np.ndarray | None:
    """`(n,)`, for a bundle at any stage, or None without weights. Both indices are as in `Bundle`.

    The unit is the mean weight of the labelled bundle's streamlines. SIFT2 never saw those that
    tractrel added, so each of them counts as one of that weight.
    """
    if whole_brain is None:
        return None
    known = whole_brain[labelled_index[labelled_index >= 0]]
    weights, is_known = np.ones(len(source_index), np.float32), source_index >= 0
    if known.any():
        weights[is_known] = whole_brain[source_index[is_known]] / known.mean(dtype=float)
    return weights.clip(_LEAST)


def weight_sum(source_index: np.ndarray, whole_brain: np.ndarray) -> float:
    """In SIFT2's units. Added streamlines stand for no further fibres, and so add nothing."""
    return float(whole_brain[source_index[source_index >= 0]].sum(dtype=float))
