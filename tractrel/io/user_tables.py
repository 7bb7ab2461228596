"""Tables that people made, in spreadsheets or by hand."""

import csv
import io
import re
import unicodedata
from pathlib import Path

import numpy as np
import pandas as pd

from tractrel.errors import BadDataError
from tractrel.io.files import read_text, reading

_MISSING = ("", "n/a", "na", "nan", "null", "#n/a", "-", "?", ".")
_LOOKS_NUMERIC = r"[^\w]*\d[\d\s.,'’]*(?:[eE][-+]?\d+)?[^\w]*"  # noqa: RUF001


def plain_name(column: str) -> str:
    """A column's name, less the case and punctuation in which people differ."""
    return re.sub(r"[\W_]", "", column.lower())


def _tidied(cell: str) -> str:
    """With one spelling for accents, and for the kinds of space that look alike."""
    return " ".join(unicodedata.normalize("NFC", cell).replace("\0", "").split())


def read_user_table(path: Path, id_columns: tuple[str, ...]) -> pd.DataFrame:
    """Every cell as trimmed text, or None if empty, with line numbers as the index.

    The header is the first line that has one of `id_columns`, so titles may stand above it.
    """
    text = re.sub("\r\n?", "\n", read_text(path)).replace("\ufeff", "").rstrip("\x1a\0")
    wanted = set(map(plain_name, id_columns))
    headers = (
        (place, delimiter)
        for place, line in enumerate(text.split("\n", 30)[:30])
        if wanted & set(map(plain_name, line.split(delimiter := max("\t,;|", key=line.count))))
    )
    skipped, delimiter = next(headers, (0, ""))
    if not delimiter:
        raise BadDataError(
            f"{path}: has no {id_columns[0]} column. Name it in the first line, "
            "with tabs or commas between the columns."
        )
    with reading(path, "a table", csv.Error):
        reader = csv.reader(
            io.StringIO(text.split("\n", skipped)[-1]),
            delimiter=delimiter,
            skipinitialspace=True,
            strict=False,
        )
        header = list(map(_tidied, next(reader)))
        rows, lines = [], []
        for row in reader:
            cells = list(map(_tidied, row))
            if not any(cells) or cells == header or cells[0].startswith("#"):
                continue
            if any(cells[len(header) :]):
                raise BadDataError(
                    f"{path}: line {skipped + reader.line_num} has more cells than the header. "
                    "Quote values that hold the separator, or save the table with tabs."
                )
            rows.append(cells[: len(header)] + [""] * (len(header) - len(cells)))
            lines.append(skipped + reader.line_num)
    table = pd.DataFrame(rows, lines, header, dtype=object).loc[:, [bool(name) for name in header]]
    if table.columns.has_duplicates:
        twice = table.columns[table.columns.duplicated()][0]
        raise BadDataError(f"{path}: has two columns named {twice}. Rename one.")
    return table.where(table != "", None)


def find_column(table: pd.DataFrame, *names: str) -> str | None:
    """The table's own spelling of the first of `names` that it has."""
    spellings = {plain_name(column): column for column in table.columns}
    found = (name if name in table else spellings.get(plain_name(name)) for name in names)
    return next(filter(None, found), None)


def without_missing(column: pd.Series) -> pd.Series:
    return column.where(~column.fillna("").astype(str).str.lower().isin(_MISSING), None)


def as_numbers(column: pd.Series, path: object) -> pd.Series:
    """A decimal comma is read as one, unless it might separate thousands."""
    text = without_missing(column).dropna().astype(str).str.replace("\u2212", "-")
    with_comma = text[text.str.fullmatch(r"[-+]?\d*,\d+(?:[eE][-+]?\d+)?")]
    if (
        not with_comma.str.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}").all()
        and not text.str.contains(".", regex=False).any()
    ):
        text = text.str.replace(",", ".")
    numbers = pd.to_numeric(text, errors="coerce").astype(float)
    if not np.isfinite(numbers).all():
        faulty = text[~np.isfinite(numbers)]
        line = faulty.index.get_level_values(0)[0]
        raise BadDataError(
            f"{path}: line {line} has {faulty.iloc[0]!r} for {column.name}, "
            "which is not a plain number. "
            "Write numbers like 1234.5, and n/a for missing ones."
        )
    return numbers.reindex(column.index)


def as_variable(column: pd.Series, path: object, *, categorical: bool = False) -> pd.Series:
    """Numbers if most cells look like them, so that a slip is never taken for a category."""
    column = without_missing(column)
    text = column.dropna().astype(str)
    if not categorical and len(text) and text.str.fullmatch(_LOOKS_NUMERIC).mean() >= 0.5:
        return as_numbers(column, path)
    spellings = text.groupby(text.str.casefold()).unique()
    if len(clashes := spellings[spellings.map(len) > 1]):
        raise BadDataError(
            f"{path}: {column.name} has both {' and '.join(clashes.iloc[0])}. "
            "Spell each level one way."
        )
    return column
