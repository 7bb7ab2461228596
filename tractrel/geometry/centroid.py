"""The mean course of a bundle."""

import numpy as np

from tractrel.geometry.mdf import mdf_matrix, orient_like

_MEDOID_SAMPLE = 200


def mean_streamline(lines: np.ndarray) -> np.ndarray:
    """The mean of resampled lines, once they all run the same way."""
    sample = lines[:: 1 + len(lines) // _MEDOID_SAMPLE]
    centroid = sample[mdf_matrix(sample, sample).sum(axis=1).argmin()]
    for _ in range(3):
        centroid = orient_like(lines, centroid).mean(axis=0, dtype=np.float64)
    return centroid.astype(np.float32)


def anatomical_direction(centroid: np.ndarray) -> tuple[np.ndarray, str]:
    """The centroid, made to run in a direction that anatomy fixes, and that direction's name.

    The axis is the one on which its ends lie farthest apart. Bundles of one hemisphere run
    medial to lateral, so that left and right mirror each other.
    """
    start, end = centroid[0], centroid[-1]
    axis = int(np.abs(end - start).argmax())
    name = ("left to right", "posterior to anterior", "inferior to superior")[axis]
    backwards = end[axis] < start[axis]
    near_mm, far_mm = sorted([abs(start[0]), abs(end[0])])
    if axis == 0 and (start[0] * end[0] > 0 or near_mm < far_mm / 3):
        name, backwards = "medial to lateral", abs(end[0]) < abs(start[0])
    return (centroid[::-1].copy() if backwards else centroid), name
