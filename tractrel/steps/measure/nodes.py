"""Where the nodes of a record's bundles lie."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from tractrel.geometry.resampling import resample
from tractrel.geometry.streamlines import Streamlines
from tractrel.steps.measure.science.profiles import N_NODES


def centrelines(atlas: Mapping[str, Any]) -> dict[str, np.ndarray]:
    """For each bundle of a record's `Atlas`: `(nodes, 3)`, in the template's millimetres."""
    return {
        name: resample(Streamlines.of([course]), N_NODES)[0]
        for name, entry in atlas["Bundles"].items()
        for course in [np.array(entry["Centreline"].split(), float).reshape(-1, 3)]
    }
