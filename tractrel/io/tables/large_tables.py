"""A user's table of any size, a block of lines at a time."""

import io
import re
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import IO

import numpy as np
import pandas as pd
from isal import igzip

from tractrel.errors import BadDataError
from tractrel.io.files import reading
from tractrel.io.tables.user_tables import (
    Layout,
    find_layout,
    parse_rows,
    plain_name,
    read_user_table,
    tidied,
)
from tractrel.runtime.progress import Progress

SMALL_LETTERS = 2**18  # a table up to this size is read in one piece
BLOCK_LETTERS = 2**24
_MOST_LINES_IN_A_CELL = 1000
_USUAL_MISSING = ["", "n/a", "N/A", "NA", "nan", "NaN", "null", "NULL", "<NA>", "."]


def read_user_blocks(
    path: Path, id_columns: tuple[str, ...], text_columns: Collection[str]
) -> Iterator[pd.DataFrame]:
    """As `read_user_table`, except that a block's columns may be categories, or numbers already.

    `text_columns` never become numbers, since the label `007` is not `7`.
    """
    with reading(path, "a table"), path.open("rb") as stored, _as_text(stored) as stream:
        text = stream.read(SMALL_LETTERS) if stream else ""
        if not stream or len(text) < SMALL_LETTERS:
            yield read_user_table(path, id_columns)
            return
        text = _cleaned(text + stream.readline())
        layout = find_layout(text, path, id_columns)
        text = "".join(text.split("\n", layout.n_lines)[layout.n_lines :])
        progress, done = Progress("reading the table", path.stat().st_size), 0
        while text := text + _cleaned(stream.read(BLOCK_LETTERS) + stream.readline()):
            text += _cleaned(_rest_of_cell(stream) if text.count('"') % 2 else "")
            if match := re.search("[\udc80-\udcff]", "" if text.isascii() else text):
                line = layout.n_lines + 1 + text.count("\n", 0, match.start())
                raise BadDataError(f"{path}: line {line} is not UTF-8. Save the file as UTF-8.")
            plain = _plain_rows(text, layout, set(map(plain_name, text_columns)))
            yield parse_rows(text, path, layout) if plain is None else plain
            layout, text = layout._replace(n_lines=layout.n_lines + text.count("\n")), ""
            progress.advance(stored.tell() - done)
            done = stored.tell()


@contextmanager
def _as_text(stored: IO[bytes]) -> Iterator[IO[str] | None]:
    """None for a workbook."""
    is_packed = stored.read(2) == b"\x1f\x8b"
    stored.seek(0)
    unpacked = igzip.IGzipFile(fileobj=stored) if is_packed else stored
    start = unpacked.read(4)
    unpacked.seek(0)
    if start in (b"\xd0\xcf\x11\xe0", b"PK\x03\x04"):
        yield None
        return
    encoding = "utf-16" if start[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8"
    with io.TextIOWrapper(unpacked, encoding, "surrogateescape") as stream:
        yield stream


def _rest_of_cell(stream: IO[str]) -> str:
    """A block may end within a quoted cell of several lines."""
    lines = []
    for line in islice(iter(stream.readline, ""), _MOST_LINES_IN_A_CELL):
        lines.append(line)
        if line.count('"') % 2:
            break
    return "".join(lines)


def _cleaned(text: str) -> str:
    return text.replace("\ufeff", "").rstrip("\x1a\0")


def _plain_rows(text: str, layout: Layout, text_names: set[str]) -> pd.DataFrame | None:
    """With pandas's parser, which is many times quicker. None if any line needs a closer look."""
    delimiter, header, skipped = layout
    is_text = [plain_name(name) in text_names for name in header]
    has_commas = delimiter != "," and re.search(r"(?<![\d.])0,\d", text[:SMALL_LETTERS])
    if "\0" in text:
        return None
    try:
        table = pd.read_csv(
            io.BytesIO(text.encode()),
            sep=delimiter,
            header=None,
            dtype={place: object for place, own in enumerate(is_text) if own},
            na_values={place: [""] if own else _USUAL_MISSING for place, own in enumerate(is_text)},
            keep_default_na=False,
            decimal="," if has_commas else ".",
            skipinitialspace=True,
            skip_blank_lines=False,
            low_memory=False,
        )
    except ValueError:
        return None
    if table.shape != (text.count("\n") + (not text.endswith("\n")), len(header)):
        return None
    for place in table.select_dtypes(exclude="number"):
        codes, cells = pd.factorize(table[place])
        if not all(isinstance(cell, str) for cell in cells):  # pandas took words for truth values
            return None
        tidy = [tidied(cell) or None for cell in cells]
        if header[place] in tidy or (place == 0 and any(str(cell)[0] == "#" for cell in tidy)):
            return None  # the header again, or a comment
        merged, labels = pd.factorize(np.array([*tidy, None], object))
        table[place] = pd.Categorical.from_codes(merged[codes], pd.Index(labels, object))
    table.index, table.columns = table.index + skipped + 1, pd.Index(header, object)
    return table.loc[table.notna().any(axis=1), [bool(name) for name in header]]
