"""The names, units and numbers that figures print."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from tractrel.inputs.checks.science.values import DIFFUSIVITIES, is_one_of
from tractrel.reports.names import full_names

CORRECTIONS = {"p_tfce": "TFCE", "p_fwe": "family-wise", "p_fdr": "FDR"}
# Each with its unit, and the factor that leads there.
_SHAPES = {
    "volume": ("Volume", "cm³", 1e-3),
    "core_volume": ("Core volume", "cm³", 1e-3),
    "length": ("Length", "mm", 1.0),
}
_MINUS = "\u2212"


@dataclass(frozen=True, eq=False)
class Labels:
    analysis: Mapping[str, Any]  # as in a record
    atlas: Mapping[str, Any] | None

    @cached_property
    def _full_names(self) -> dict[str, str | None]:
        return full_names(self.atlas["Bundles"] if self.atlas else {})

    def sides(self, bundle: str) -> Sequence[str]:
        return self.analysis["Pairs"].get(bundle, [bundle])

    def bundle(self, name: str) -> str:
        return f"{name} ({alias})" if (alias := self._full_names.get(name)) else name

    def nodes_run(self, bundle: str) -> str | None:
        return self.atlas["Bundles"][self.sides(bundle)[0]]["NodesRun"] if self.atlas else None

    def node(self, bundle: str) -> str:
        return f"Node ({run})" if (run := self.nodes_run(bundle)) else "Node"

    def _shown(self, scalar: str) -> tuple[str, str, float]:
        """Another tool's units are unknown, but its small diffusivities are scaled all the same."""
        if self.atlas and scalar in _SHAPES:
            return _SHAPES[scalar]
        name = " ".join(part.upper() if len(part) < 5 else part for part in scalar.split("_"))
        typical = self.analysis.get("TypicalValues", {}).get(scalar, 0 if self.atlas else 1)
        if is_one_of(scalar, DIFFUSIVITIES) and typical < 0.01 and (typical > 1e-5 or not typical):
            return name, "10⁻³ mm²/s" if self.atlas else "\u00d710⁻³", 1e3
        return name, "", 1.0

    def short(self, scalar: str) -> str:
        return self._shown(scalar)[0]

    def factor(self, scalar: str, *, of_sides: bool = False) -> float:
        """That brings values to the unit of `measure`. An asymmetry has none, but its sides do."""
        return 1.0 if self.analysis["Pairs"] and not of_sides else self._shown(scalar)[2]

    def measure(self, scalar: str, *, of_sides: bool = False) -> str:
        name, unit, _ = self._shown(scalar)
        if self.analysis["Pairs"] and not of_sides:
            return f"(L {_MINUS} R) / (L + R) of {name}"
        return f"{name} ({unit})" if unit else name

    def effect(self, scalar: str) -> str:
        return (
            self.measure(scalar) if self.analysis["Pairs"] else f"Effect on {self.measure(scalar)}"
        )


def listed(names: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def rounded(*numbers: float, scale: float) -> list[str]:
    """To the second digit of `scale`."""
    digits = int(np.clip(1 - np.floor(np.log10(scale if scale > 0 else 1)), 0, 8))
    return [f"{own:z,.{digits}f}".replace("-", _MINUS) for own in numbers]


def with_limits(estimate: float, low: float, high: float, scale: float | None = None) -> str:
    """Rounded by the interval's width, unless there is another `scale`."""
    text = rounded(
        estimate, low, high, scale=scale or (high - low if high > low else abs(estimate))
    )
    return "{} ({} to {})".format(*text) if high >= low else text[0]


def p_value(p: float) -> str:
    return "p < 0.001" if p < 0.001 else f"p = {p:.{3 if p < 0.1 else 2}f}"


def in_brief(row: Any, factor: float) -> str:
    """A row of findings or of tests, with its corrected p."""
    sizes = (factor * own for own in (row.scaled_estimate, row.scaled_ci_low, row.scaled_ci_high))
    return f"{with_limits(*sizes)}, {p_value(row.p_corrected)}"
