"""Tables that people made, in spreadsheets or by hand."""

import csv
import io
import os
import re
import unicodedata
from collections.abc import Collection, Iterator
from contextlib import AbstractContextManager
from itertools import islice
from pathlib import Path
from string import ascii_lowercase
from typing import IO, Any, NamedTuple

import numpy as np
import pandas as pd

from tractrel.errors import BadDataError
from tractrel.io.files import open_text, reading
from tractrel.io.tables.tsv import unguarded
from tractrel.runtime.progress import Progress, log
from tractrel.trust import Check, Consequence

ROW_LEFT_OUT = Check("row_left_out", Consequence.UNUSABLE)
SMALL_LETTERS = 2**18  # up to this size, numbers stay text, so that their spelling can be checked
BLOCK_LETTERS = 2**23
_MOST_TITLE_LINES, _MOST_LINES_IN_A_CELL = 30, 1000
_MISSING: tuple[str, ...] = ("", "n/a", "na", "nan", "null", "#n/a", "-", "?", ".")
# Those of pandas, SPSS and spreadsheets, and Stata's and SAS's .a to .z
_MISSING += ("<na>", "#null!", "#div/0!", "#value!", *(f".{letter}" for letter in ascii_lowercase))
_MISSING_NUMBERS = ("n/a", "N/A", "NA", "nan", "NaN", "null", "NULL", "<NA>", ".")
_END = "\uffff"  # put after the last line, to show a quote that is never closed


class _Layout(NamedTuple):
    delimiter: str
    header: list[str]
    n_lines: int  # of the file, before the text in hand


def plain_name(column: str) -> str:
    """A column's name, less the case and punctuation in which people differ."""
    return re.sub(r"[\W_]", "", column.lower())


def _tidied(cell: str) -> str:
    """With one spelling for accents, and for the kinds of space that look alike."""
    return unguarded(" ".join(unicodedata.normalize("NFC", cell).replace(_END, "").split()))


def _cleaned(text: str) -> str:
    """Without the marks that joining files leaves, and with an end to its last line."""
    text = text.replace("\ufeff", "").replace("\0", "").rstrip("\x1a")
    return text if text.endswith("\n") or not text else text + "\n"


def table_text(path: Path, id_columns: Collection[str] = ()) -> str:
    """The file's text, or that of a workbook's first visible sheet with one of `id_columns`."""
    with _open_table(path, id_columns) as stream:
        return _cleaned(stream.read())


def _open_table(path: Path, id_columns: Collection[str]) -> AbstractContextManager[IO[str]]:
    with reading(path, "a table"), path.open("rb") as stream:
        start = stream.read(4)
    if start == b"\xd0\xcf\x11\xe0":
        raise BadDataError(f"{path}: is an old or an encrypted workbook. Save it as xlsx or CSV.")
    if start != b"PK\x03\x04":
        return open_text(path)
    from openpyxl import load_workbook

    text, wanted = io.StringIO(), set(map(plain_name, id_columns))
    with reading(path, "an xlsx workbook", SyntaxError), path.open("rb") as stream:
        sheets = load_workbook(stream, read_only=True, data_only=True).worksheets
        for sheet in (sheet for sheet in sheets if sheet.sheet_state == "visible"):
            sheet.reset_dimensions()  # some programs state them wrongly
            rows = [list(map(_cell_text, row)) for row in sheet.iter_rows()]
            top = {plain_name(cell) for row in rows[:_MOST_TITLE_LINES] for cell in row}
            if not wanted or wanted & top:
                csv.writer(text, delimiter="\t", lineterminator="\n").writerows(rows)
                if len(sheets) > 1:
                    log.info("%s: reading the sheet %s.", path, sheet.title)
                break
    text.seek(0)
    return text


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


def read_user_table(path: Path, id_columns: tuple[str, ...]) -> pd.DataFrame:
    """Every cell as trimmed text, or None if empty, with line numbers as the index.

    The header is the first line that has one of `id_columns`, so titles may stand above it.
    """
    return parse_user_table(table_text(path, id_columns), path, id_columns)


def parse_user_table(text: str, path: Path, id_columns: tuple[str, ...]) -> pd.DataFrame:
    """As `read_user_table`, from the file's `table_text`."""
    layout, rest = _split_header(text, path, id_columns)
    table = _rows(rest, path, layout)
    return pd.DataFrame(table.to_numpy(object, na_value=None), table.index, table.columns, object)


def read_user_blocks(
    path: Path, id_columns: tuple[str, ...], text_columns: Collection[str]
) -> Iterator[pd.DataFrame]:
    """As `read_user_table`, in blocks whose columns are categories, or in a large table numbers.

    `text_columns` never become numbers, since the label `007` is not `7`.
    """
    with _open_table(path, id_columns) as stream:
        start = stream.read(SMALL_LETTERS) + stream.readline()
        layout, text = _split_header(_cleaned(start), path, id_columns)
        names, is_large = set(map(plain_name, text_columns)), len(start) >= SMALL_LETTERS
        numeric = [own for own in layout.header if is_large and plain_name(own) not in names]
        progress, done = Progress("reading the table", path.stat().st_size), 0
        while text := text + _cleaned(stream.read(BLOCK_LETTERS) + stream.readline()):
            text += _cleaned(_rest_of_cell(stream)) if text.count('"') % 2 else ""
            yield _rows(text, path, layout, numeric)
            layout, text = layout._replace(n_lines=layout.n_lines + text.count("\n")), ""
            if not isinstance(stream, io.StringIO):
                position = os.lseek(stream.fileno(), 0, os.SEEK_CUR)  # on disk, even if gzipped
                progress.advance(position - done)
                done = position


def _rest_of_cell(stream: IO[str]) -> str:
    """A block may end within a quoted cell of several lines."""
    lines = []
    for line in islice(iter(stream.readline, ""), _MOST_LINES_IN_A_CELL):
        lines.append(line)
        if line.count('"') % 2:
            break
    return "".join(lines)


def _split_header(text: str, path: Path, id_columns: tuple[str, ...]) -> tuple[_Layout, str]:
    """The layout, and the text below the header."""
    wanted = set(map(plain_name, id_columns))
    # First as one cell or between the usual marks, so that a title's words are not taken for it.
    headers = (
        (place, delimiter)
        for spaced in (False, True)
        for place, line in enumerate(text.split("\n", _MOST_TITLE_LINES)[:_MOST_TITLE_LINES])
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
    below = io.StringIO(text.split("\n", skipped)[-1] + _END)
    with reading(path, "a table", csv.Error):
        cells = next(csv.reader(below, delimiter=delimiter, skipinitialspace=True))
    if any(_takes_in_rows(cell, place, delimiter) for place, cell in enumerate(cells)):
        raise _stray_quote(path, skipped + 1)
    header = list(map(_tidied, cells))
    if twice := [name for place, name in enumerate(header) if name and name in header[:place]]:
        raise BadDataError(f"{path}: has two columns named {twice[0]}. Rename one.")
    n_lines = skipped + 1 + "".join(cells).count("\n")
    return _Layout(delimiter, header, n_lines), below.read().removesuffix(_END)


def _rows(text: str, path: Path, layout: _Layout, numeric: Collection[str] = ()) -> pd.DataFrame:
    """The rows that count: not empty ones, comments, or the header again."""
    delimiter, header, skipped = layout
    letters = np.frombuffer(text.encode(), np.uint8)
    ends = letters[(letters == ord(delimiter)) | (letters == ord("\n"))]  # of the cells
    widths = np.diff(np.flatnonzero(ends == ord("\n")), prepend=-1)
    table = _cells(text, widths, path, layout, numeric)
    n_cells, filled, first = len(header), table.notna().to_numpy(), table[0]
    labels = first.cat.categories if first.dtype == "category" else ()
    comments = [own for own in labels if own.startswith("#") and own.lower() not in _MISSING]
    is_comment, is_long = first.isin(comments).to_numpy(), filled[:, n_cells:].any(axis=1)
    named = [place for place, name in enumerate(header) if name]
    is_header = np.all([table[place].array == header[place] for place in named], axis=0)
    for line in table.index[is_comment & ~is_long & ~is_header]:
        if widths[line - skipped - 1] >= n_cells > 1:
            ROW_LEFT_OUT.report(
                f"{path}: line {line} starts with #, so it does not count. "
                "If it should, delete the #."
            )
    if len(long := table.index[is_long & ~is_comment]):
        raise BadDataError(
            f"{path}: line {long[0]} has more cells than the header. "
            "Quote values that hold the separator, or save the table with tabs."
        )
    table = table.iloc[filled.any(axis=1) & ~is_comment & ~is_header, named]
    return table.set_axis(pd.Index(filter(None, header), object), axis=1)


def _cells(
    text: str, widths: np.ndarray, path: Path, layout: _Layout, numeric: Collection[str]
) -> pd.DataFrame:
    """Every row, by the number of its last line. `widths` count each line's cells, if unquoted."""
    delimiter, header, skipped = layout
    empty_cell = ' ""' if delimiter == " " else delimiter
    # pandas takes the width from the first row, and some versions fail on shorter ones.
    is_even = (widths == len(header)).all() and '"' not in text
    is_even &= delimiter != " " and len(header) > 1
    width = len(header) if is_even else widths.max(initial=len(header) + 1)
    filling, end = empty_cell * width, f'{_END}"'
    padded = text if is_even else text.replace("\n", f"{filling}\n")
    numbers = [place for place, name in enumerate(header) if name in numeric]
    has_commas = delimiter != "," and re.search(r"(?<![\d.])0,\d", text[:SMALL_LETTERS])
    with reading(path, "a table"):
        table: Any = pd.read_csv(
            io.BytesIO(padded.encode() + f"{end}{filling}\n".encode()),
            sep=delimiter,
            header=None,
            usecols=range(width),
            dtype={at: object for at in range(width) if at not in numbers},
            na_values={
                at: ["", end, *(_MISSING_NUMBERS if at in numbers else ())] for at in range(width)
            },
            keep_default_na=False,
            decimal="," if has_commas else ".",
            skipinitialspace=True,
            skip_blank_lines=False,
            low_memory=False,
        )
    n_breaks, is_stray = np.zeros(len(table), int), np.zeros(len(table), bool)
    columns, filled_break = (
        {at: own.array for at, own in table.items()},
        filling.replace('""', '"') + "\n",
    )
    for place in table.select_dtypes(exclude="number"):
        codes, distinct = pd.factorize(table[place])
        cells = [*(str(cell).replace(filled_break, "\n") for cell in distinct), ""]
        if "\n" in "".join(cells):
            n_breaks += np.array([cell.count("\n") for cell in cells])[codes]
            is_stray |= np.array([_takes_in_rows(cell, place, delimiter) for cell in cells])[codes]
        merged, labels = pd.factorize(np.array([_tidied(cell) or None for cell in cells], object))
        columns[place] = pd.Categorical.from_codes(merged[codes], pd.Index(labels, object))
    first_lines = skipped + np.cumsum(1 + n_breaks) - n_breaks
    if is_stray.any():
        raise _stray_quote(path, first_lines[is_stray][0])
    return pd.DataFrame(columns, first_lines + n_breaks, copy=False)


def _takes_in_rows(cell: str, place: int, delimiter: str) -> bool:
    """A quoted cell may span lines, but a stray quote must not take later rows into its cell."""
    # The quote that ends it by chance stands in the same column, or there is none.
    return any(
        cell.endswith(_END) or line.count(delimiter) >= max(place, 1) or line.startswith("sub-")
        for line in cell.removesuffix(_END).split("\n")[1:]
        if line.strip()
    )


def _stray_quote(path: Path, line: int) -> BadDataError:
    return BadDataError(
        f'{path}: line {line} opens a quote (") that takes in the lines below it. '
        "Close it or delete it, and write out what a ditto mark stands for."
    )


def find_column(table: pd.DataFrame, *names: str) -> str | None:
    """The table's own spelling of the first of `names` that it has."""
    spellings = {plain_name(column): column for column in table.columns}
    found = (name if name in table else spellings.get(plain_name(name)) for name in names)
    return next(filter(None, found), None)


def without_missing(column: pd.Series) -> pd.Series:
    """With None for each of the ways in which people and programs write a missing value."""
    column = column.astype(object) if isinstance(column.dtype, pd.CategoricalDtype) else column
    text = column.fillna("").astype(str).str.lower()
    is_sign = (text == "-") & (text == "+").any()  # as for a marker's status
    return column.where(~text.isin(_MISSING) | is_sign, None)
