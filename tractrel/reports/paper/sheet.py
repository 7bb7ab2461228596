"""Figures of several panels, laid out in millimetres. Matplotlib's own layouts draw all twice."""

import textwrap
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.lines import Line2D
from matplotlib.textpath import text_to_path
from matplotlib.ticker import MaxNLocator, ScalarFormatter

from tractrel.reports.paper.style import COLOURS, MARKERS, figure_files, fitted

LINE_MM = 2.9  # of small text
SMALL = 6  # points
_LETTER_MM = 1.17  # of small text, on average
_MOST_NAMED = 80  # rows, which fill a page
_KEYS_MM = 4.5
_MM_PER_POINT = 25.4 / 72


@dataclass(frozen=True, eq=False)
class Sheet:
    """Places are from the top left corner of what lies below the heading."""

    figure: Figure
    width: float
    height: float
    top: float

    def _share(self, x: float, y: float) -> tuple[float, float]:
        return x / self.width, 1 - (self.top + y) / self.height

    def axes(self, left: float, top: float, width: float, height: float) -> Axes:
        corner = self._share(left, top + height)
        axes = self.figure.add_axes((*corner, width / self.width, height / self.height))
        for axis, room in ((axes.xaxis, width / 5.5), (axes.yaxis, height / 4.5)):
            axis.set_major_locator(MaxNLocator(int(np.clip(room, 3, 7)), steps=[1, 2, 5, 10]))
            axis.set_major_formatter(numbers := ScalarFormatter(useOffset=False))
            numbers.set_scientific(False)  # a factor in the corner is easily missed or cropped
            axis.labelpad = 2
        axes.tick_params(labelsize=SMALL)
        return axes

    def text(self, x: float, y: float, text: str, size: float = 7, align: str = "left") -> None:
        """`y` is its top. Each line is set by its baseline, whatever letters it has."""
        for place, line in enumerate(text.splitlines()):
            baseline = y + size * _MM_PER_POINT * (0.8 + 1.25 * place)
            self.figure.text(*self._share(x, baseline), line, size=size, ha=align)

    def over(self, left: float, width: float, y: float, text: str, size: float = 7) -> None:
        """Centred over a panel, or further left if it would run past the panel's right edge."""
        reach = max(_width_mm(line, size) for line in text.split("\n")) / 2
        self.text(min(left + width / 2, left + width + 1.5 - reach), y, text, size, "center")

    def keys(self, entries: Mapping[str, Artist]) -> None:
        """In the row that was kept for them."""
        self.figure.legend(
            list(entries.values()),
            [fitted(name, 40, 1) for name in entries],
            loc="lower left",
            bbox_to_anchor=self._share(1, -1.3),
            ncols=_key_columns(list(entries), self.width),
            frameon=False,
            fontsize=SMALL,
            borderpad=0,
            borderaxespad=0,
            columnspacing=1.4,
            handletextpad=0.5,
            labelspacing=0.3,
        )


def _width_mm(text: str, size: float) -> float:
    with warnings.catch_warnings(action="ignore"):  # of letters that the font lacks
        font = FontProperties("DejaVu Sans", "normal", weight="normal", size=size)
        return _MM_PER_POINT * text_to_path.get_text_width_height_descent(text, font, False)[0]


def _key_columns(names: Sequence[str], width: float) -> int:
    widths = [8 + _LETTER_MM * min(len(name), 40) for name in names]
    return len(names) if sum(widths) < width else max(int(width // max(widths)), 1)


@contextmanager
def sheet_files(
    stem: Path, width: float, height: float, title: str, note: str, keys: Sequence[str] = ()
) -> Iterator[Sheet]:
    """`height` is of what lies below the title, the note and the keys of these names."""
    title = fitted(title, int(width / 1.6))
    note = textwrap.fill(note, int((width - 2) / _LETTER_MM), max_lines=5, placeholder="…")
    below = 1.5 + 3.7 * len(title.splitlines())
    top = below + 2.6 * len(note.splitlines()) + 1.5
    if keys:
        top += _KEYS_MM + LINE_MM * (-(-len(keys) // _key_columns(keys, width)) - 1)
    with figure_files(stem, top + height, width) as figure:
        sheet = Sheet(figure, width, top + height, top)
        sheet.text(1, 1 - top, title, 8)
        sheet.text(1, below - top, note, SMALL)
        yield sheet


@dataclass(frozen=True)
class Rows:
    """A row for each bundle. Too many to name stand unnamed, in their order."""

    names: Sequence[str]
    least_mm: float = 0.0

    @cached_property
    def _labels(self) -> list[str]:
        return [fitted(own, 30, 1) for own in self.names] if len(self.names) <= _MOST_NAMED else []

    @property
    def height(self) -> float:
        count = len(self._labels)
        return max(min(3.4 * count, max(2.45 * count, 110)), self.least_mm) if count else 110

    @property
    def left(self) -> float:
        return 2.5 + max((_width_mm(own, SMALL) for own in self._labels), default=3.5)

    def axes(self, sheet: Sheet, left: float, top: float, width: float, *, named: bool) -> Axes:
        axes = sheet.axes(left, top, width, self.height)
        axes.set(yticks=[], ylim=(len(self.names) - 0.5, -0.5))
        axes.spines["left"].set_visible(False)
        across = axes.get_yaxis_transform()
        box = np.array([(0, -0.5), (1, -0.5), (1, 0.5), (0, 0.5)])
        stripes = [box + np.array([0, row]) for row in range(0, len(self._labels), 2)]
        pale = PolyCollection(stripes, facecolor="#f2f2f2", transform=across, zorder=0)
        axes.add_collection(pale, autolim=False)
        for row, name in enumerate(self._labels if named else ()):
            axes.text(-1 / width, row, name, transform=across, size=SMALL, ha="right", va="center")
        if named and not self._labels:
            axes.set_ylabel(f"{len(self.names):,} bundles")
        return axes


def intervals(axes: Axes, rows: pd.DataFrame, series: int = 0, shift: float = 0) -> Line2D:
    """The three columns of `rows` are each bundle's estimate and limits."""
    (estimate, low, high), y = rows.to_numpy(float).T, np.arange(len(rows)) + shift
    colour, is_dense = COLOURS[series], len(rows) > _MOST_NAMED
    axes.hlines(y, low, high, color=colour, linewidth=0.2 if is_dense else 0.6)
    face, size = "#ffffff" if series == 1 else colour, 1 if is_dense else 2.6
    (line,) = axes.plot(estimate, y, MARKERS[series], color=colour, mfc=face, ms=size, mew=0.5)
    line.set_clip_on(False)
    return line
