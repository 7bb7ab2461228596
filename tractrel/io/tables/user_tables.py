"""Tables that people made, in spreadsheets or by hand."""

import csv
import io
import re
import unicodedata
from collections.abc import Collection, Iterator
from pathlib import Path
from string import ascii_lowercase
from typing import Any, NamedTuple

import pandas as pd

from tractrel.errors import BadDataError
from tractrel.io.files import read_text, reading
from tractrel.io.tables.tsv import unguarded
from tractrel.runtime.progress import log
from tractrel.trust import Check, Consequence

ROW_LEFT_OUT = Check("row_left_out", Consequence.UNUSABLE)
_MISSING: tuple[str, ...] = ("", "n/a", "na", "nan", "null", "#n/a", "-", "?", ".")
# Those of pandas, SPSS and spreadsheets, and Stata's and SAS's .a to .z
_MISSING += ("<na>", "#null!", "#div/0!", "#value!", *(f".{letter}" for letter in ascii_lowercase))
_END = "\uffff"  # put after the last line, to show a quote that is never closed


def plain_name(column: str) -> str:
    """A column's name, less the case and punctuation in which people differ."""
    return re.sub(r"[\W_]", "", column.lower())


def tidied(cell: str) -> str:
    """With one spelling for accents, and for the kinds of space that look alike."""
    return unguarded(" ".join(unicodedata.normalize("NFC", cell).replace("\0", "").split()))


def table_text(path: Path, wanted: Collection[str] = ()) -> str:
    """The file's text, or that of a workbook's first visible sheet that has a `wanted` column."""
    with reading(path, "a table"), path.open("rb") as stream:
        start = stream.read(4)
    if start == b"\xd0\xcf\x11\xe0":
        raise BadDataError(f"{path}: is an old or an encrypted workbook. Save it as xlsx or CSV.")
    if start != b"PK\x03\x04":
        return re.sub("\r\n?", "\n", read_text(path)).replace("\ufeff", "").rstrip("\x1a\0")
    from openpyxl import load_workbook

    text = io.StringIO()
    with reading(path, "an xlsx workbook", SyntaxError), path.open("rb") as stream:
        sheets = load_workbook(stream, read_only=True, data_only=True).worksheets
        for sheet in (sheet for sheet in sheets if sheet.sheet_state == "visible"):
            sheet.reset_dimensions()  # some programs state them wrongly
            rows = [list(map(_cell_text, row)) for row in sheet.iter_rows()]
            if not wanted or any(plain_name(cell) in wanted for row in rows[:30] for cell in row):
                csv.writer(text, delimiter="\t", lineterminator="\n").writerows(rows)
                if len(sheets) > 1:
                    log.info("%s: reading the sheet %s.", path, sheet.title)
                break
    return text.getvalue()


def _cell_text(cell: Any) -> str:
    """As the sheet shows it, where that matters: a label such as 007 is stored as 7."""
    value, shown = cell.value, getattr(cell, "number_format", None) or ""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, int) and re.fullmatch("0+", shown):
        return str(value).zfill(len(shown))
    return "" if value is None else " ".join(str(value).removesuffix(" 00:00:00").split())


def delimiter_of(line: str) -> str:
    """A space only where there is no other, as in TractSeg's list of subjects."""
    return max("\t,;|", key=line.count) if re.search("[\t,;|]", line) else " "


class Layout(NamedTuple):
    delimiter: str
    header: list[str]
    n_lines: int  # up to the header's end


def read_user_table(path: Path, id_columns: tuple[str, ...]) -> pd.DataFrame:
    """Every cell as trimmed text, or None if empty, with line numbers as the index.

    The header is the first line that has one of `id_columns`, so titles may stand above it.
    """
    text = table_text(path, set(map(plain_name, id_columns)))
    layout = find_layout(text, path, id_columns)
    return parse_rows("".join(text.split("\n", layout.n_lines)[layout.n_lines :]), path, layout)


def find_layout(text: str, path: Path, id_columns: tuple[str, ...]) -> Layout:
    wanted = set(map(plain_name, id_columns))
    lines = text.split("\n", 30)[:30]
    # First as one cell or between the usual marks, so that a title's words are not taken for it.
    headers = (
        (place, delimiter)
        for spaced in (False, True)
        for place, line in enumerate(lines)
        for delimiter in [delimiter_of(line) if spaced else max("\t,;|", key=line.count)]
        if not (spaced and line.startswith("#"))
        and wanted & set(map(plain_name, line.split(delimiter)))
    )
    skipped, delimiter = next(headers, (0, ""))
    if not delimiter:
        raise BadDataError(
            f"{path}: has no {id_columns[0]} column. Name it in the first line, "
            "with tabs or commas between the columns."
        )
    with reading(path, "a table", csv.Error):
        reader = _reader(text.split("\n", skipped)[-1], delimiter)
        header = next(_whole_rows(reader, path, skipped))
    if twice := [name for place, name in enumerate(header) if name and name in header[:place]]:
        raise BadDataError(f"{path}: has two columns named {twice[0]}. Rename one.")
    return Layout(delimiter, header, skipped + reader.line_num)


def _reader(text: str, delimiter: str) -> Any:
    lines = io.StringIO(f"{text}\n{_END}")
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=False)


def parse_rows(text: str, path: Path, layout: Layout) -> pd.DataFrame:
    """`text` follows the file's first `layout.n_lines`."""
    delimiter, header, skipped = layout
    with reading(path, "a table", csv.Error):
        reader, rows, numbers = _reader(text, delimiter), [], []
        for cells in _whole_rows(reader, path, skipped):
            if not any(cells) or cells == header:
                continue
            if cells[0].startswith("#") and cells[0].lower() not in _MISSING:
                if len(cells) == len(header) > 1:
                    line = skipped + reader.line_num
                    ROW_LEFT_OUT.report(
                        f"{path}: line {line} starts with #, so it does not count. "
                        "If it should, delete the #."
                    )
                continue
            if any(cells[len(header) :]):
                raise BadDataError(
                    f"{path}: line {skipped + reader.line_num} has more cells than the header. "
                    "Quote values that hold the separator, or save the table with tabs."
                )
            rows.append(cells[: len(header)] + [""] * (len(header) - len(cells)))
            numbers.append(skipped + reader.line_num)
    table = pd.DataFrame(rows, numbers, header, dtype=object).loc[
        :, [bool(name) for name in header]
    ]
    return table.where(table != "", None)


def _whole_rows(reader: Any, path: Path, skipped: int) -> Iterator[list[str]]:
    """A quoted cell may span lines, but a stray quote must not take later rows into its cell."""
    delimiter, first_line = reader.dialect.delimiter, skipped + 1
    for row in reader:
        for place, cell in enumerate(row):
            later = [line for line in cell.removesuffix(_END).split("\n")[1:] if line.strip()]
            # The quote that ends it by chance stands in the same column, or there is none.
            if any(
                cell.endswith(_END) or line.count(delimiter) >= max(place, 1) or line[:4] == "sub-"
                for line in later
            ):
                raise BadDataError(
                    f'{path}: line {first_line} opens a quote (") that takes in the lines below '
                    "it. Close it or delete it, and write out what a ditto mark stands for."
                )
        yield [tidied(cell.removesuffix(_END)) for cell in row]
        first_line = skipped + reader.line_num + 1


def find_column(table: pd.DataFrame, *names: str) -> str | None:
    """The table's own spelling of the first of `names` that it has."""
    spellings = {plain_name(column): column for column in table.columns}
    found = (name if name in table else spellings.get(plain_name(name)) for name in names)
    return next(filter(None, found), None)


def without_missing(column: pd.Series) -> pd.Series:
    column = column.astype(object) if isinstance(column.dtype, pd.CategoricalDtype) else column
    text = column.fillna("").astype(str).str.lower()
    is_sign = (text == "-") & (text == "+").any()  # as for a marker's status
    return column.where(~text.isin(_MISSING) | is_sign, None)
