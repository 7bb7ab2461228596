"""What the cells of a column about people mean: numbers, dates, levels, or nothing."""

import shlex

import pandas as pd

from tractrel.errors import BadDataError
from tractrel.io.tables.dates import PLACEHOLDERS, as_times
from tractrel.io.tables.missing_codes import cannot_be_real, dominant_values, possible_codes
from tractrel.io.tables.quantities import as_quantities, cell_of, is_age
from tractrel.io.tables.spellings import misspelt_pair
from tractrel.io.tables.user_tables import without_missing
from tractrel.trust import Check, Consequence

MISSING_CODE = Check("missing_code", Consequence.MENDED)
POSSIBLE_CODE = Check("possible_code", Consequence.REFUSED, "values")
OUTLYING_VALUE = Check("outlying_value", Consequence.NOTE)
MISSPELT_LEVEL = Check("misspelt_level", Consequence.REFUSED, "values")
_CODE_AMONG_LEVELS = r"(?:-9{2,}|-2147483648|-32768)(?:\.0*)?"


def as_variable(
    column: pd.Series, path: object, *, categorical: bool = False, read_times: bool = True
) -> pd.Series:
    """Numbers, or else levels. Dates become days since 1970, and times of day become hours."""
    column = without_missing(column)
    present = column.notna().to_numpy()
    text, numbers = column[present].astype(str), None
    if len(text) and not categorical:
        times = as_times(text, path)
        if times is not None and not read_times:
            return column
        numbers = as_quantities(text, path) if times is None else times
    if numbers is None:
        is_code = column.astype(str).str.fullmatch(_CODE_AMONG_LEVELS)
        _report_codes(column[is_code], path)
        _require_one_spelling(column[~is_code].dropna().astype(str), path)
        return column.where(~is_code)
    if times is None:
        is_code = cannot_be_real(numbers.to_numpy(), are_ages=is_age(text))
        _report_codes(text[is_code], path)
        numbers = numbers.mask(is_code)
    known = numbers.notna()
    _screen(numbers[known], text[known], path, are_times=times is not None)
    typed = pd.Series(float("nan"), column.index, name=column.name)
    typed[present] = numbers.to_numpy()
    return typed


def _report_codes(cells: pd.Series, path: object) -> None:
    if len(cells):
        found = ", ".join(cells.astype(str).unique())
        MISSING_CODE.report(f"{path}: {cells.name} holds {found}, which is treated as missing.")


def _screen(numbers: pd.Series, text: pd.Series, path: object, *, are_times: bool) -> None:
    values = numbers.to_numpy()
    suspects = possible_codes(values, PLACEHOLDERS if are_times else ()) if len(values) else {}

    def cells(*chosen: float) -> pd.Series:
        return text[numbers.isin(chosen)]

    def declared(own: pd.Series) -> str:
        codes = (shlex.quote(f"{text.name}={cell}") for cell in own.unique())
        return f"--missing-codes {' '.join(codes)}"

    decisive = cells(*(value for value, decides in suspects.items() if decides))
    if len(decisive) and POSSIBLE_CODE.applies:
        raise BadDataError(
            f"{cell_of(decisive, path)}, which may be a code for a missing value, and would decide "
            f"the result. If it is one, give {declared(decisive)}. "
            "If it is real, give --trust values."
        )
    for own in map(cells, dict.fromkeys([*suspects, *dominant_values(values)])):
        OUTLYING_VALUE.report(
            f"{path}: {text.name} holds {own.iloc[0]}, which lies apart from its other values and "
            f"is used as it is. If it means missing, give {declared(own)}."
        )


def _require_one_spelling(text: pd.Series, path: object) -> None:
    if MISSPELT_LEVEL.applies and (pair := misspelt_pair(text)):
        raise BadDataError(
            f"{path}: {text.name} has both {pair[0]} and {pair[1]}, which seem one level. Spell "
            f"{pair[0]!r} as {pair[1]!r}, or if they do differ, give --trust values."
        )
