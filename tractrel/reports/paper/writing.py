"""`findings.tsv`, `nodes.tsv`, `figures/` and `maps/`, from the tables of an analysis."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tractrel.derivatives.records import Record
from tractrel.group import findings
from tractrel.group.inference import write_tables
from tractrel.io.tables.tsv import read_table
from tractrel.reports.names import full_names
from tractrel.reports.paper.effect import Effect, split_effects
from tractrel.reports.paper.maps import write_maps
from tractrel.reports.paper.shapes import Shapes
from tractrel.runtime.progress import log, with_progress

FIGURES_DIR, MAPS_DIR = "figures", "maps"
MOST_FIGURES = 24
_DIFFUSIVITIES = ("md", "ad", "rd")


@dataclass(frozen=True, eq=False)
class Paper:
    folder: Path
    analysis: Mapping[str, Any]  # as in a record
    atlas: Mapping[str, Any] | None = None  # another tool's profiles lie nowhere
    records: Sequence[Record] = ()
    left_out: Sequence[set[tuple[str, str]]] = field(default_factory=list)

    def write(self) -> list[Path]:
        tables = {}
        if self.atlas:
            tables["nodes"] = findings.node_table(findings.centrelines(self.atlas))
        if (tests := self.folder / "profile_tests.tsv").exists():
            rows = findings.effects_of(read_table(tests), self.analysis["Correction"])
            found, effects = findings.finding_table(rows, self._lines), split_effects(rows)
            drawn = self._to_draw(effects, found) if rows["node"].nunique() > 1 else []
            self._write_figures(drawn, found)
            self._write_maps(effects, drawn, found)
            names = pd.Series(None, found.index, object)
            for effect in drawn:
                names[_rows_of(effect, found)] = f"{FIGURES_DIR}/{effect.stem}_profile.svg"
            tables["findings"] = found.assign(figure=names)
        files = (path for name in (FIGURES_DIR, MAPS_DIR) for path in self.folder.glob(f"{name}/*"))
        return [*write_tables(self.folder, tables).values(), *sorted(files)]

    @cached_property
    def _lines(self) -> dict[str, np.ndarray]:
        return findings.centrelines(self.atlas, self.analysis.get("Pairs"))

    def _sides(self, bundle: str) -> Sequence[str]:
        return (self.analysis.get("Pairs") or {}).get(bundle, [bundle])

    @staticmethod
    def _to_draw(effects: list[Effect], found: pd.DataFrame) -> list[Effect]:
        """Those with a finding, in its order; or else the one that came nearest."""
        names = found[findings.EFFECT_COLUMNS].drop_duplicates().itertuples(index=False, name=None)
        by_name = {_name_of(effect): effect for effect in effects}
        if len(chosen := [by_name[name] for name in names]) > MOST_FIGURES:
            log.info(
                "%s/ has the %d strongest of %d profiles with a finding. The page draws all.",
                *(FIGURES_DIR, MOST_FIGURES, len(chosen)),
            )
        nearest = sorted(effects, key=lambda effect: effect.nodes["p"].fillna(1).min())[:1]
        return chosen[:MOST_FIGURES] or nearest

    def _labels(self, effect: Effect) -> dict[str, str]:
        bundles, side = self.atlas["Bundles"] if self.atlas else {}, self._sides(effect.bundle)[0]
        alias = full_names(bundles).get(effect.bundle)
        scalar = effect.scalar.upper() if len(effect.scalar) < 5 else effect.scalar
        mean = scalar + " (mm²/s)" * bool(self.atlas and effect.scalar in _DIFFUSIVITIES)
        asymmetry = f"(L − R) / (L + R) of {scalar}"  # noqa: RUF001
        return {
            "title": f"{effect.bundle} ({alias})" if alias else effect.bundle,
            "node": f"Node ({bundles[side]['NodesRun']})" if bundles else "Node",
            "mean": mean,
            "effect": asymmetry if self.analysis.get("Asymmetry") else f"Effect on {mean}",
        }

    def _write_figures(self, effects: list[Effect], found: pd.DataFrame) -> None:
        from tractrel.reports.paper.profile_figure import draw_profiles

        path = self.folder / "mean_profiles.tsv"
        means = read_table(path) if effects and path.exists() else None
        for effect in with_progress(effects, "drawing the profiles", len(effects)):
            draw_profiles(
                self.folder / FIGURES_DIR / f"{effect.stem}_profile",
                effect,
                {} if means is None else self._means_of(effect, means),
                found[_rows_of(effect, found)],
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

    def _write_maps(self, effects: list[Effect], drawn: list[Effect], found: pd.DataFrame) -> None:
        from tractrel.reports.paper.brain_figure import brain_outlines, draw_brain

        if not (self.atlas and effects):
            return
        shapes = Shapes(self.atlas, self._lines, self.records, self.left_out)
        outlines = brain_outlines(shapes.brain, shapes.grid)
        in_order = with_progress(sorted(effects, key=_name_of), "writing the maps", len(effects))
        for (labeler, stage, bundle), own in groupby(in_order, lambda each: _name_of(each)[:3]):
            shape = shapes.of(labeler, stage, self._sides(bundle)[0])
            for effect in own:
                write_maps(self.folder / MAPS_DIR, effect, shape, shapes.grid)
                if effect in drawn:
                    peaks = found.loc[_rows_of(effect, found), findings.PLACE_COLUMNS].to_numpy()
                    stem = self.folder / FIGURES_DIR / f"{effect.stem}_brain"
                    draw_brain(stem, effect, shape, outlines, peaks, self._labels(effect))


def _name_of(effect: Effect) -> tuple[str, ...]:
    return tuple(getattr(effect, column) for column in findings.EFFECT_COLUMNS)


def _rows_of(effect: Effect, found: pd.DataFrame) -> pd.Series:
    return (found[findings.EFFECT_COLUMNS] == list(_name_of(effect))).all(axis=1)
