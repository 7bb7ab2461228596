"""Numbers as people type them: with a decimal comma, or with a unit."""

import numpy as np
import pandas as pd

from tractrel.errors import BadDataError
from tractrel.io.tables.user_tables import plain_name, without_missing
from tractrel.runtime.progress import log

_NUMBER = r"[-+]?[.,]?\d(?:[\d.,'\u2019 ]*\d)?\.?(?:[eE][-+]?\d+)?"
_QUANTITY = rf"^(?P<sign>[^\w\s.,+-]*) ?(?P<number>{_NUMBER}) ?(?P<unit>.*)$"
_BOUND = r"(?i)[<>≤≥].*\d.*|\d+ ?\+|\d[\d.,]* ?(?:[-\u2013]|to) ?\d[\d.,]* ?[^\d]*"
_FEW = 5  # so many distinct numbers can be fitted as levels, whatever they stand for
_DAYS_PER_YEAR = 365.25
# Each kind of quantity, with the sizes of its units. The first that has all of a column's is meant.
_SIZES: tuple[dict[str, float], ...] = (
    {
        "y yr yrs year years yo y/o y.o": _DAYS_PER_YEAR,
        "m mo mos mth mths month months": _DAYS_PER_YEAR / 12,
        "w wk wks week weeks": 7,
        "d day days": 1,
    },
    {
        "d day days": 86400,
        "h hr hrs hour hours": 3600,
        "min mins minute minutes": 60,
        "s sec secs second seconds": 1,
        "ms msec": 1e-3,
    },
    {"kg": 1e3, "g": 1, "mg": 1e-3, "µg μg ug mcg": 1e-6, "lb lbs": 453.59237},
    {"m": 1, "cm": 1e-2, "mm": 1e-3},
    {"l": 1e3, "ml cc cm3 cm³": 1, "mm3 mm³": 1e-3},
    {"%": 1},
)
_KINDS = [{unit: size for units, size in kind.items() for unit in units.split()} for kind in _SIZES]
_UNITS = {unit for kind in _KINDS for unit in kind}
# As in 5 y 3 m.
_TERM = rf"(?P<number>\d+(?:[.,]\d+)?) ?(?P<unit>{'|'.join(sorted(_UNITS))})(?![a-z])[., ]*"


def cell_of(cells: pd.Series, path: object) -> str:
    """For a message: the first of these cells, and where it stands."""
    line = cells.index.get_level_values(0)[0]  # or, from several tables, its file and line
    where = line if isinstance(line, str) else f"{path}: line {line}"
    return f"{where} has {cells.iloc[0]!r} for {cells.name}"


def as_numbers(column: pd.Series, path: object, *, finite: bool = True) -> pd.Series:
    """A decimal comma is read as one, unless it might separate thousands."""
    if pd.api.types.is_numeric_dtype(column) and not (finite and np.isinf(column).any()):
        return column.astype(float)
    text = without_missing(column).dropna().astype(str).str.replace("\u2212", "-")
    with_comma = text[text.str.fullmatch(r"[-+]?\d*,\d+(?:[eE][-+]?\d+)?")]
    if (
        not with_comma.str.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}").all()
        and not text.str.contains(".", regex=False).any()
    ):
        text = text.str.replace(",", ".")
    numbers = pd.to_numeric(text, errors="coerce").astype(float)
    if len(faulty := text[~np.isfinite(numbers) if finite else numbers.isna()]):
        raise BadDataError(
            f"{cell_of(faulty, path)}, which is not a plain number. "
            "Write numbers like 1234.5, and n/a for missing ones."
        )
    has_point = text.str.contains(".", regex=False)
    if has_point.any() and text[has_point].str.fullmatch(r"[1-9]\d{0,2}\.\d{3}").all():
        whole = numbers[~has_point]
        if whole.max() < 1000 and whole.median() > 5 * numbers[has_point].median():
            raise BadDataError(
                f"{cell_of(text[has_point], path)}, where the point seems to separate thousands, "
                f"since others have {whole.max():g}. Write numbers like 1234.5."
            )
    return numbers.reindex(column.index)


def is_age(column: pd.Series) -> bool:
    return plain_name(str(column.name)) == "age"


def as_quantities(text: pd.Series, path: object) -> pd.Series | None:
    """The cells as numbers in one unit, or None if they are labels. None of them is empty.

    They are numbers if most look like them, so that a slip is never taken for a level.
    """
    cells = text.str.replace("\u2212", "-").str.replace(r"(?i) old$", "", regex=True)
    parts = cells.str.extract(_QUANTITY).astype(object)
    is_bound = cells.str.fullmatch(_BOUND) & ~cells.str.fullmatch(_NUMBER)
    is_sum = cells.str.lower().str.fullmatch(f"(?:{_TERM}){{2,}}")
    if _are_bands(cells, is_bound):
        return None
    if parts["number"].notna().mean() < 0.5:
        _require_few_levels(text, path)
        return None
    units = (parts["sign"] + parts["unit"]).str.lower().str.rstrip(".")
    if is_age(text):  # BIDS has ages in years, and has allowed 89+ for its cap
        units, is_bound = units.mask(cells == "89+", ""), is_bound & (cells != "89+")
        if (named := units[units != ""].dropna()).str.startswith("y").all() and len(named):
            units = units.mask(units == "", "y")
    elif not is_sum.any() and _are_labels(parts.assign(unit=units, cell=cells).dropna()):
        return None
    if (faulty := is_bound | units.isna()).any():
        raise _unreadable(text[faulty], path, "is not one number")
    terms = parts.assign(unit=units).reset_index(drop=True)[~is_sum.to_numpy()]
    if is_sum.any():
        more = cells.reset_index(drop=True)[is_sum.to_numpy()].str.lower().str.extractall(_TERM)
        terms = pd.concat([terms, more.droplevel("match")]).sort_index(kind="stable")
    whole = text.iloc[terms.index]
    numbers = as_numbers(terms["number"].set_axis(whole.index).rename(text.name), path)
    numbers *= _sizes(terms["unit"].set_axis(whole.index), numbers, whole, path)
    return numbers.groupby(terms.index.to_numpy()).sum().set_axis(text.index)


def _are_bands(cells: pd.Series, is_bound: pd.Series) -> bool:
    """As are <40, 40-59 and 60+, or 0, 1-2 and 3+."""
    n_bands, n_others = cells[is_bound].nunique(), cells[~is_bound].nunique()
    recur = 2 * cells.nunique() <= len(cells)
    return n_bands > 0 and n_others <= (_FEW - 1 if recur else 1)


def _require_few_levels(text: pd.Series, path: object) -> None:
    """Numbers in some unknown spelling would each become a level, and use up the model."""
    numbered = text[text.str.contains(r"\d")]
    if numbered.nunique() > (_FEW if is_age(text) else max(2 * _FEW, len(text) / 2)):
        raise _unreadable(numbered, path, f"is no number, and one of {text.nunique()} such values")


def _are_labels(parts: pd.DataFrame) -> bool:
    """As are 3T, 2D, 1a, 2nd and 32ch, and 6m among a few visits."""
    units = parts["unit"]
    is_known = units.isin(_UNITS)
    is_letter = parts["cell"].str.fullmatch(r"(?:\d\d?|\d\.\d)[A-XZa-xz]")
    if ((units == "") | (is_known & ~is_letter)).mean() >= 0.5:
        return False
    is_code = parts["cell"].str.fullmatch(r"\d+(?:[A-Za-z]|st|nd|rd|th)?")
    return parts["number"].nunique() <= _FEW or (
        is_code.all() and units.nunique() > 1 and not is_known[units != ""].all()
    )


def _sizes(units: pd.Series, numbers: pd.Series, text: pd.Series, path: object) -> np.ndarray:
    """What brings each number to the column's unit: years for an age, else the largest named."""
    # A bare number, unless it is 0, could be in any unit.
    named = list(units[(units != "") | (numbers != 0)].unique())
    kind = next((kind for kind in _KINDS if set(named) <= set(kind)), None)
    if kind is None and len(named) > 1:
        usual = units.mode()[0]
        odd = text[(units != usual) & units.isin(named)]
        like = text[units == usual].iloc[0]
        raise _unreadable(odd, path, f"is not in the unit of {like!r}")
    if kind is None or not named:
        return np.ones(len(units))
    unit = "years" if is_age(text) and kind is _KINDS[0] else max(named, key=kind.__getitem__)
    log.info("%s: %s is read as numbers, in %s.", path, text.name, unit)
    return units.map(kind).fillna(1).to_numpy(float) / kind[unit]


def _unreadable(cells: pd.Series, path: object, why: str) -> BadDataError:
    return BadDataError(
        f"{cell_of(cells, path)}, which {why}. Write numbers like 1234.5 in one unit, and n/a "
        f"for missing ones. If the column holds levels, give --categorical {cells.name}."
    )
