"""A scan's `Noise`, as the fit passes it to the measuring. It is never published."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from tractrel.io.files import reading
from tractrel.steps.measure.science.noise import Noise, estimate_noise
from tractrel.steps.models.catalogue import Model
from tractrel.steps.prepare.series_files import PreparedSeries


def write_noise(folder: Path, prepared: PreparedSeries, models: Sequence[Model]) -> dict[str, Path]:
    """Of these models' maps. Gives the port `noise`, unless the series is too short to show it."""
    series, path = prepared.series, folder / "noise.npz"
    others = [(list(own.maps), own.voxelwise(series)) for own in models if own.voxelwise]
    if not (noise := estimate_noise(series, prepared.brain, prepared.tensor, others)):
        return {}
    names, (sources, factors) = list(noise.maps), zip(*noise.maps.values(), strict=True)
    np.savez(
        path, brain=noise.brain, draws=noise.draws, names=names, sources=sources, factors=factors
    )
    return {"noise": path}


def read_noise(path: Path) -> Noise:
    with reading(path, "a scan's noise"), np.load(path) as stored:
        names, sources, factors = (stored[key].tolist() for key in ("names", "sources", "factors"))
        maps = dict(zip(names, zip(sources, factors, strict=True), strict=True))
        return Noise(stored["brain"], stored["draws"], maps)
