"""The look of a paper's figures: one or two columns wide, and legible without colour."""

import textwrap
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import matplotlib as mpl
from matplotlib.figure import Figure
from matplotlib.ticker import StrMethodFormatter

from tractrel.io.files import atomic_path

# Each tick in full, since a factor in the corner is easily missed or cropped.
NUMBERS = StrMethodFormatter("{x:.4g}")
COLUMN_MM, PAGE_MM = 85, 178
# Okabe and Ito's colours. The dashes and the markers tell them apart in grey.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#000000")
DASHES, MARKERS = ("-", "--", ":", "-."), ("o", "^", "s", "D", "v")
GREY = "#777777"
_MM_PER_INCH = 25.4
_DATES = {"svg": "Date", "pdf": "CreationDate"}  # left out, so that equal results give equal files


@contextmanager
def figure_files(stem: Path, height_mm: float, width_mm: float = COLUMN_MM) -> Iterator[Figure]:
    """A figure to draw on, which is then saved in each format."""
    with mpl.rc_context(), warnings.catch_warnings():
        mpl.rcdefaults()  # whatever the user's own settings are
        mpl.rc("font", size=7)
        mpl.rc("axes", titlesize=8, linewidth=0.6)
        mpl.rc("xtick.major", size=2.5, width=0.6, pad=2)
        mpl.rc("ytick.major", size=2.5, width=0.6, pad=2)
        mpl.rc("axes.spines", top=False, right=False)
        mpl.rc("text", parse_math=False)  # a $ in a user's name is a $
        mpl.rc("svg", fonttype="none", hashsalt="tractrel")
        mpl.rc("pdf", fonttype=42)  # journals refuse type 3
        warnings.filterwarnings("ignore", "Glyph")  # the SVG keeps such letters for the viewer
        figure = Figure((width_mm / _MM_PER_INCH, height_mm / _MM_PER_INCH))
        yield figure
        for kind, date in _DATES.items():
            with atomic_path(stem.with_name(f"{stem.name}.{kind}")) as draft:
                figure.savefig(draft, format=kind, metadata={date: None})


def fitted(text: str, letters: int, lines: int = 2) -> str:
    """On at most so many lines."""
    if lines == 1 and len(text) > letters:  # names often differ only at their end
        return f"{text[: letters - 9]}…{text[-8:]}"
    return textwrap.fill(text, letters, max_lines=lines, placeholder="…")


def capitalised(text: str) -> str:
    """Only if its first word is tractrel's own, since `eMCI` must stay as it is."""
    return text.capitalize()[:4] + text[4:] if text.startswith(("per ", "mean ")) else text
