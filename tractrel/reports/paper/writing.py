"""`figures/` and `maps/`, from the findings of an analysis."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from pathlib import Path
from typing import Any

import pandas as pd

from tractrel.derivatives.records import Record
from tractrel.group.findings import FIGURES_DIR, PLACE_COLUMNS, Effect, Findings
from tractrel.io.tables.tsv import read_table
from tractrel.reports.names import full_names
from tractrel.reports.paper.maps import write_maps
from tractrel.reports.paper.shapes import Shapes
from tractrel.runtime.progress import with_progress
from tractrel.steps.measure.nodes import centrelines

MAPS_DIR = "maps"
_DIFFUSIVITIES = ("md", "ad", "rd")


@dataclass(frozen=True, eq=False)
class Paper:
    folder: Path  # which holds the tables
    findings: Findings
    analysis: Mapping[str, Any]  # as in a record
    atlas: Mapping[str, Any] | None = None  # another tool's profiles lie nowhere
    records: Sequence[Record] = ()
    left_out: Sequence[set[tuple[str, str]]] = field(default_factory=list)

    def write(self) -> list[Path]:
        """Gives the files."""
        if self.findings.drawn:
            self._write_figures()
        if self.atlas and self.findings.effects:
            self._write_maps(self.atlas)
        return sorted(
            path for own in (FIGURES_DIR, MAPS_DIR) for path in self.folder.glob(f"{own}/*")
        )

    def _sides(self, bundle: str) -> Sequence[str]:
        return self.analysis["Pairs"].get(bundle, [bundle])

    def _stretches(self, effect: Effect) -> pd.DataFrame:
        found = self.findings.tables["findings"]
        return found[effect.rows_in(found)]

    def _labels(self, effect: Effect) -> dict[str, str]:
        bundles, side = self.atlas["Bundles"] if self.atlas else {}, self._sides(effect.bundle)[0]
        alias = full_names(bundles).get(effect.bundle)
        scalar = effect.scalar.upper() if len(effect.scalar) < 5 else effect.scalar
        mean = f"{scalar} (mm²/s)" if self.atlas and effect.scalar in _DIFFUSIVITIES else scalar
        asymmetry = f"(L − R) / (L + R) of {scalar}"  # noqa: RUF001
        return {
            "title": f"{effect.bundle} ({alias})" if alias else effect.bundle,
            "node": f"Node ({bundles[side]['NodesRun']})" if bundles else "Node",
            "mean": mean,
            "effect": asymmetry if self.analysis["Pairs"] else f"Effect on {mean}",
        }

    def _write_figures(self) -> None:
        from tractrel.reports.paper.profile_figure import draw_profiles

        effects, path = self.findings.drawn, self.folder / "mean_profiles.tsv"
        means = read_table(path) if path.exists() else None
        for effect in with_progress(effects, "drawing the profiles", len(effects)):
            draw_profiles(
                self.folder / FIGURES_DIR / f"{effect.stem}_profile",
                effect,
                {} if means is None else self._means_of(effect, means),
                self._stretches(effect),
                self._labels(effect),
            )

    def _means_of(self, effect: Effect, means: pd.DataFrame) -> dict[str, pd.DataFrame]:
        sides, named = self._sides(effect.bundle), {}
        own = (means["labeler"] == effect.labeler) & (means["scalar"] == effect.scalar)
        for (side, level), rows in means[own & means["bundle"].isin(sides)].groupby(
            ["bundle", "level"], sort=False
        ):
            name = f"{side}, {level}".removesuffix(", all") if len(sides) > 1 else level
            named[f"{name} (n = {rows['n'].max()})"] = rows
        return named

    def _write_maps(self, atlas: Mapping[str, Any]) -> None:
        from tractrel.reports.paper.brain_figure import brain_outlines, draw_brain

        effects = sorted(self.findings.effects, key=lambda effect: effect.name)
        shapes = Shapes(atlas, centrelines(atlas), self.records, self.left_out)
        outlines = brain_outlines(shapes.brain, shapes.grid)
        in_order = with_progress(effects, "writing the maps", len(effects))
        for (labeler, stage, bundle), own in groupby(in_order, lambda each: each.name[:3]):
            shape = shapes.of(labeler, stage, self._sides(bundle)[0])
            for effect in own:
                write_maps(self.folder / MAPS_DIR, effect, shape, shapes.grid)
                if effect in self.findings.drawn:
                    peaks = self._stretches(effect)[PLACE_COLUMNS].to_numpy()
                    stem = self.folder / FIGURES_DIR / f"{effect.stem}_brain"
                    draw_brain(stem, effect, shape, outlines, peaks, self._labels(effect))
