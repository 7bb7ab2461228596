"""`figures/` and `maps/`, from the findings of an analysis."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import groupby
from pathlib import Path
from typing import Any

import pandas as pd

from tractrel.derivatives.records import Record
from tractrel.group.charts.centiles import CentileChart
from tractrel.group.charts.means import MeansChart
from tractrel.group.charts.retest import RetestChart
from tractrel.group.findings import FIGURES_DIR, PLACE_COLUMNS, Effect, Findings
from tractrel.io.tables.tsv import read_table
from tractrel.reports.paper.labels import Labels
from tractrel.reports.paper.maps import write_maps
from tractrel.reports.paper.shapes import Shapes
from tractrel.runtime.progress import with_progress
from tractrel.steps.measure.nodes import centrelines

MAPS_DIR = "maps"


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
        if self.findings.charts:
            self._write_charts()
        if self.findings.drawn:
            self._write_profiles()
        if self.atlas and self.findings.effects:
            self._write_maps(self.atlas)
        return sorted(
            path for own in (FIGURES_DIR, MAPS_DIR) for path in self.folder.glob(f"{own}/*")
        )

    @cached_property
    def _labels(self) -> Labels:
        return Labels(self.analysis, self.atlas)

    def _findings_of(self, effect: Effect) -> pd.DataFrame:
        found = self.findings.tables["findings"]
        return found[effect.rows_in(found)]

    def _write_charts(self) -> None:
        from tractrel.reports.paper import centile_figures, means_figure, reliability_figures

        drawers: dict[type, Callable[[Path, Any, Labels], None]] = {
            RetestChart: reliability_figures.draw_reliability,
            MeansChart: means_figure.draw_means,
            CentileChart: centile_figures.draw_centiles,
        }
        charts = self.findings.charts
        for chart in with_progress(charts, "drawing the figures", len(charts)):
            drawers[type(chart)](self.folder / FIGURES_DIR / chart.stem, chart, self._labels)

    def _write_profiles(self) -> None:
        from tractrel.reports.paper.profile_figure import draw_profiles

        effects, path = self.findings.drawn, self.folder / "mean_profiles.tsv"
        means = read_table(path) if path.exists() else None
        for effect in with_progress(effects, "drawing the profiles", len(effects)):
            draw_profiles(
                self.folder / FIGURES_DIR / f"{effect.stem}_profile",
                effect,
                {} if means is None else self._means_of(effect, means),
                self._findings_of(effect),
                self._labels,
            )

    def _means_of(self, effect: Effect, means: pd.DataFrame) -> dict[str, pd.DataFrame]:
        sides, named = self._labels.sides(effect.bundle), {}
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
            shape = shapes.of(labeler, stage, self._labels.sides(bundle)[0])
            for effect in own:
                write_maps(self.folder / MAPS_DIR, effect, shape, shapes.grid)
                if effect in self.findings.drawn:
                    peaks = self._findings_of(effect)[PLACE_COLUMNS].dropna().to_numpy()
                    stem = self.folder / FIGURES_DIR / f"{effect.stem}_brain"
                    draw_brain(stem, effect, shape, outlines, peaks, self._labels)
