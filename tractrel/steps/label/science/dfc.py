"""Labelling by Deep Fiber Clustering's soft assignment, with its cluster-adaptive outliers."""

from collections.abc import Sequence

import numpy as np

from tractrel.geometry.parcels import ClusterProfiles, Parcellation
from tractrel.geometry.streamlines import Streamlines
from tractrel.networks import fibre_embedding as dfc
from tractrel.networks.support import infer, load_state
from tractrel.runtime.weights import Weights
from tractrel.steps.label.science.protocol import UNLABELLED


class DfcLabeler:
    def __init__(
        self,
        weights: Weights,
        bundle_names: Sequence[str],
        parcellation: Parcellation | None,
        scale: float = 1.0,
    ) -> None:
        """A `scale` above 1 keeps more outliers."""
        arrays, config = weights.arrays, weights.config
        self._network = dfc.FibreEmbedding(config["Size"])
        load_state(self._network, arrays)
        self._bilateral, self._centres = config["Bilateral"], arrays["centres"]
        self._thresholds = arrays["thresholds"] / scale
        place = {name: index for index, name in enumerate(bundle_names)}
        self._bundles = np.array(
            [[place.get(name, UNLABELLED) for name in sides] for sides in config["Bundles"]]
        )
        self._profiles, self._parcellation = None, None
        if "regions" in arrays:
            self._profiles = ClusterProfiles(
                arrays["regions"], arrays["anatomical"], arrays["surface"]
            )
            self._parcellation = parcellation

    def label(self, streamlines: Streamlines) -> np.ndarray:
        embedded = infer(self._network, dfc.network_input(streamlines, bilateral=self._bilateral))
        visits = self._parcellation.visits(streamlines) if self._parcellation else None
        clusters, confidence, _ = dfc.assign(embedded, self._centres, self._profiles, visits)
        labels = self._bundles[clusters, streamlines.on_the_right()]
        return np.where(confidence >= self._thresholds[clusters], labels, UNLABELLED)
