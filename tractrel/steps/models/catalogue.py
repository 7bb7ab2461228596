"""The models whose maps are fitted to a series, and then written and profiled."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from tractrel.geometry.diffusion_series import TENSOR_MAPS
from tractrel.geometry.volume import Volume
from tractrel.steps.prepare.series_files import PreparedSeries


@dataclass(frozen=True)
class Model:
    name: str  # its BIDS entity `model-`
    maps: Mapping[str, str]  # the name of each in the tables, and its BIDS entity `param-`
    sentence: str  # of the methods paragraph
    fit: Callable[[PreparedSeries], Mapping[str, Volume]]  # gives the maps by their names
    suits: Callable[[Sequence[int]], bool] = lambda shells: True  # b-values in s/mm²


MODELS = (
    Model(
        "tensor",
        {name: name for name in TENSOR_MAPS},
        "Diffusion tensors were fitted by weighted least squares.",
        lambda prepared: prepared.tensor.maps,
    ),
)


def models_for(shells: Sequence[int]) -> list[Model]:
    """Those that can be fitted to a series with these nominal b-values, in s/mm²."""
    return [model for model in MODELS if model.suits(shells)]
