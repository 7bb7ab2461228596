"""Terms in words, and slopes per a step that a reader can picture."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from tractrel.group.design.variables import ASYMMETRY, Variables
from tractrel.statistics.design import BETWEEN, WITHIN

_PER_YEAR = {"day": 365.25, "week": 365.25 / 7, "month": 12.0, "year": 1.0}
_OLDEST = 120  # beyond it, a column `age` is not in years
_WORDS = ("age", "sex")
_EPOCH = 1970  # dates are days since then
_FACTOR = re.compile(r"(.+?)(?:\[(.+?) - ((?:(?! - ).)+?)\])?(?::|$)")  # name[level - reference]


class Unit(NamedTuple):
    """How a numeric column is shown."""

    words: str  # of a slope
    step: float  # that those words name, in the column's own numbers
    axis: str  # its title
    per_tick: float = 1.0  # the column's numbers in one of the axis's
    origin: float = 0.0

    def on_axis(self, values: np.ndarray | pd.Series) -> np.ndarray:
        return self.origin + np.asarray(values, float) / self.per_tick


def title_of(column: str) -> str:
    """For an axis. A short name, such as `icv`, is likely an abbreviation, and stays as it is."""
    name = "session" if column == "session_id" else column.replace("_", " ")
    return name.capitalize() if name.islower() and (len(name) > 3 or name in _WORDS) else name


def _unit(numbers: pd.Series, cells: pd.Series) -> Unit:
    """From the known values of a column, and the same as they were written."""
    name, (low, high) = str(numbers.name), (numbers.min(), numbers.max())
    title = title_of(name)
    is_plain = pd.to_numeric(cells.str.replace(",", "."), errors="coerce").eq(numbers).all()
    if name.lower() == "age" and high <= _OLDEST:
        return Unit("per year of age", 1, "Age (years)")
    if not is_plain and _are_dates(numbers, cells):
        return Unit("per year", _PER_YEAR["day"], f"{title} (year)", _PER_YEAR["day"], _EPOCH)
    time = re.search(rf"(?i)(?:^|[\W_]+)(?:in[ _])?({'|'.join(_PER_YEAR)})s(?:[\W_]+|$)", name)
    if time and is_plain:
        what, unit = f"{name[: time.start()]} {name[time.end() :]}".strip(), time[1].lower()
        # A year would be far beyond a study of a few weeks, or a count such as days ill.
        step, unit = (_PER_YEAR[unit], "year") if high - low > _PER_YEAR[unit] / 2 else (1, unit)
        title = title_of(what) or "Time"
        return Unit(
            f"per {unit} ({name})" if what else f"per {unit}", step, f"{title} ({unit}s)", step
        )
    if numbers.nunique() == 2:
        return Unit(f"{name} {high:g} minus {name} {low:g}", high - low, title)
    spread = numbers.std()
    if not spread > 0 or 0.1 <= spread < 100:
        return Unit(f"per unit of {name}", 1, title)
    step = 10.0 ** np.floor(np.log10(spread))
    return Unit(f"per {step:,.10g} of {name}", step, f"{title} (\u00d7{step:,.10g})", step)


def _are_dates(days: pd.Series, cells: pd.Series) -> bool:
    """Each cell then holds the year that its number stands for."""
    years = days.round(6).to_numpy().astype("timedelta64[D]") + np.datetime64(str(_EPOCH), "D")
    return all(str(year)[2:4] in cell for year, cell in zip(years, cells, strict=True))


@dataclass(frozen=True)
class Wording:
    smooth: Collection[str] = ()
    units: Mapping[str, Unit] = field(default_factory=dict)  # unknown in a meta-analysis

    @classmethod
    def of(cls, variables: Variables) -> Self:
        units = {}
        for name, column in variables.typed.select_dtypes("number").items():
            if len(known := column.dropna()):
                cells = variables.text.get(name, column)[known.index].astype(str)
                units[name] = _unit(known, cells)
        return cls(variables.smooth, units)

    def _factors(self, term: str) -> tuple[list[tuple[str, str, str]], str]:
        varies = next((own for own in (WITHIN, BETWEEN) if term.endswith(f" {own}")), "")
        term = term.removesuffix(f" {varies}") if varies else term
        return [(term, "", "")] if term in self.units else _FACTOR.findall(term), varies

    def is_of_a_curve(self, term: str) -> bool:
        """Its estimate is then the difference between two knots, which no reader asks for."""
        return any(name in self.smooth for name, _, _ in self._factors(term)[0])

    def of_term(self, term: str) -> tuple[str, float]:
        """Its words, and the factor that brings its estimate to the step that they name."""
        (factors, varies), levels, slopes, step = self._factors(term), [], [], 1.0
        for name, level, reference in factors:
            if not level:
                unit = self.units.get(name, Unit(f"per unit of {name}", 1, name))
                slopes.append("mean asymmetry" if term == ASYMMETRY else unit.words)
                step *= unit.step
            elif re.search(r"[^\W\d]{2}", level + reference) and name not in self.smooth:
                levels.append(f"{level} minus {reference}")
            else:  # such levels say nothing without their column
                levels.append(f"{name} {level} minus {name} {reference}")
        return ", ".join(filter(None, [", in ".join(levels), *slopes, varies])), step

    def added_to(self, table: pd.DataFrame) -> pd.DataFrame:
        """A table of effects, with each in words and per the step that those name."""
        worded = {term: self.of_term(term) for term in table["term"].unique()}
        words, steps = ([worded[term][part] for term in table["term"]] for part in (0, 1))
        scaled = table[["estimate", "ci_low", "ci_high"]].mul(steps, axis=0).add_prefix("scaled_")
        return table.assign(
            in_words=words, **{name: own.to_numpy() for name, own in scaled.items()}
        )
