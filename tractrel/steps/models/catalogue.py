"""The models whose maps are fitted to a series, and then written and profiled."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass

import numpy as np

from tractrel.geometry.diffusion_series import TENSOR_MAPS, DiffusionSeries
from tractrel.geometry.volume import Volume
from tractrel.steps.models.science import free_water, kurtosis
from tractrel.steps.models.science.voxelwise import map_voxels
from tractrel.trust import Check, Consequence

UNFITTED_MODEL = Check("unfitted_model", Consequence.NOTE)


@dataclass(frozen=True)
class Model:
    name: str  # its BIDS entity `model-`, and its name in `--models`
    maps: Mapping[str, str]  # the name of each in the tables, and its BIDS entity `param-`
    sentence: str  # of the methods paragraph
    # For a series' table: a function from `(voxels, volumes)` to `(voxels, maps)`. The tensor has
    # none, since it is fitted while the series is checked.
    voxelwise: Callable[[DiffusionSeries], Callable[[np.ndarray], np.ndarray]] | None = None
    lacks: Callable[[DiffusionSeries], str | None] = lambda table: None  # why it cannot be fitted

    def entities(self, name: str) -> str:
        """The end of one map's file name."""
        return f"model-{self.name}_param-{self.maps[name]}_dwimap"

    def fit(self, series: DiffusionSeries, brain: Volume) -> dict[str, Volume]:
        """Its maps by name, which are 0 outside the `brain`. It must be `voxelwise`."""
        assert self.voxelwise
        found = map_voxels(self.voxelwise(series), series.image, brain.data, len(self.maps)).data
        return {name: brain.with_data(found[..., place]) for place, name in enumerate(self.maps)}


MODELS = (
    Model(
        "tensor",
        {name: name for name in TENSOR_MAPS},
        "Diffusion tensors were fitted by weighted least squares.",
    ),
    Model(
        "dki",
        {f"dki_{name}": name for name in ("mk", "ak", "rk")},
        "Where there were several shells, diffusional kurtosis (Jensen et al. 2005) was fitted "
        f"up to b = {kurtosis.MAX_B_VALUE:,.0f} s/mm², with a weak prior that keeps it positive.",
        kurtosis.kurtosis_fitter,
        kurtosis.lacks,
    ),
    Model(
        "fwdti",
        {f"fwdti_{name}": name for name in ("fwf", "fa", "md")},
        "Where there were several shells, a tensor and a share of free water (Hoy et al. 2014) "
        f"were fitted up to b = {free_water.MAX_B_VALUE:,.0f} s/mm².",
        free_water.free_water_fitter,
        free_water.lacks,
    ),
)


def models_for(
    table: DiffusionSeries | None, names: Collection[str]
) -> tuple[list[Model], dict[str, str]]:
    """Of the models with these names: those that suit a series, and why the others do not."""
    named = [model for model in MODELS if model.name in names]
    reasons = {model.name: reason for model in named if table and (reason := model.lacks(table))}
    return [model for model in named if model.name not in reasons], reasons
