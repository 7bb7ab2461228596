"""Labelling by the nearest atlas streamline in the autoencoder's latent space (FIESTA)."""

import numpy as np
from scipy.spatial import KDTree

from tractrel.geometry.resampling import resample
from tractrel.geometry.streamlines import Streamlines
from tractrel.networks.autoencoder import Autoencoder
from tractrel.networks.perturbation import perturbed
from tractrel.networks.support import infer
from tractrel.steps.label.science.protocol import UNLABELLED
from tractrel.steps.label.science.template import TemplateLabeler

_PROBES_PER_BUNDLE = 600


class LatentAtlas:
    """The atlas's codes, in both directions, ready to be searched."""

    def __init__(self, network: Autoencoder, streamlines: Streamlines, labels: np.ndarray) -> None:
        lines = resample(streamlines, network.n_points)
        codes = np.concatenate([infer(network.encode, side) for side in (lines, lines[:, ::-1])])
        # A k-d tree cuts along axes, and prunes best when those are the principal ones.
        self._axes = np.linalg.eigh(np.cov(codes.T))[1][:, ::-1]
        self._tree = KDTree(codes @ self._axes, leafsize=32)
        self._network, self._labels = network, np.r_[labels, labels, UNLABELLED]

    def nearest(
        self, streamlines: Streamlines, limit: float = np.inf
    ) -> tuple[np.ndarray, np.ndarray]:
        """The nearest atlas streamline's bundle and latent distance."""
        codes = self._network.codes_of(streamlines.in_canonical_direction())
        distance, index = self._tree.query(codes @ self._axes, distance_upper_bound=limit)
        return self._labels[index], distance


class FiestaLabeler:
    def __init__(self, atlas: LatentAtlas, thresholds: np.ndarray) -> None:
        self._atlas, self._thresholds = atlas, thresholds

    def label(self, streamlines: Streamlines) -> np.ndarray:
        labels, distance = self._atlas.nearest(streamlines, self._thresholds.max())
        return np.where(distance <= self._thresholds[labels], labels, UNLABELLED)


def balanced_threshold(right: np.ndarray, wrong: np.ndarray) -> float:
    """The distance at which the ROC curve meets the inverse diagonal: sensitivity = specificity."""
    if not len(right) or not len(wrong):
        return float(right.max()) if len(right) else np.nan
    cuts = np.unique(np.r_[right, wrong])
    cuts = np.r_[(cuts[1:] + cuts[:-1]) / 2, cuts[-1]]
    sensitivity = np.searchsorted(np.sort(right), cuts, "right") / len(right)
    specificity = 1 - np.searchsorted(np.sort(wrong), cuts, "right") / len(wrong)
    return float(cuts[np.abs(sensitivity - specificity).argmin()])


def calibrate(
    atlas: LatentAtlas, streamlines: Streamlines, truth: np.ndarray, n_bundles: int
) -> np.ndarray:
    """Each bundle's threshold from streamlines of known bundle; NaN where none of them tells."""
    labels, distance = atlas.nearest(streamlines)
    return np.array(
        [
            balanced_threshold(
                *(
                    distance[(labels == bundle) & side]
                    for side in (truth == bundle, truth != bundle)
                )
            )
            for bundle in range(n_bundles)
        ]
    )


def thresholds_from_atlas(
    atlas: LatentAtlas,
    lines: np.ndarray,
    labels: np.ndarray,
    radii_mm: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """Calibrate on perturbed atlas streamlines, which count as right while within their radius."""
    sources = np.concatenate(
        [
            rng.choice(np.flatnonzero(labels == bundle), _PROBES_PER_BUNDLE)
            for bundle in range(len(radii_mm))
        ]
    )
    sizes_mm = radii_mm[labels[sources]] * rng.uniform(0.5, 2, len(sources))
    probes = Streamlines.of(perturbed(lines[sources], sizes_mm, rng))
    truth = TemplateLabeler(lines, labels, radii_mm).label(probes)
    thresholds = calibrate(atlas, probes, truth, len(radii_mm))
    return np.where(
        np.isfinite(thresholds), thresholds, radii_mm * np.nanmedian(thresholds / radii_mm)
    )
