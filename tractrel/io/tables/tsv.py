"""The tab-separated tables that tractrel writes."""

import csv
import io
import re
import shutil
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tractrel.io.files import atomic_path, reading

MISSING = "n/a"
_ROWS_PER_CHUNK = 200_000
_BYTES_PER_BATCH = 2**24
_FORMULA = r"'*[-=+@]"  # what a spreadsheet would run, and what is already guarded
_NUMBER = r"[-+]?[\d.]*(?:\d[eE][-+]?\d+)?"
_NAMES = (
    "labeler",
    "stage",
    "bundle",
    "scalar",
    "measure",
    "pair",
    "term",
    "site",
    "class",
    "level",
    "variable",
    "reason",
)
_IDS = ("participant_id", "session_id", "run")
# Names stay text whatever they look like: `001` is not `1`, and a bundle may be called `NA`.
_TEXT_COLUMNS = (*_NAMES, *(f"{id_}{end}" for id_ in _IDS for end in ("", "_a", "_b")))


def unguarded(text: str) -> str:
    """Without the apostrophe by which `write_table` keeps text from being taken for a formula."""
    return text[1:] if text.startswith("'") and re.match(_FORMULA, text) else text


def _quoted(value: object) -> str:
    text = str(value)
    if re.match(_FORMULA, text) and not re.fullmatch(_NUMBER, text):
        text = f"'{text}"
    return '"' + text.replace('"', '""') + '"' if any(mark in text for mark in '\t\n\r"') else text


def _cells(column: pd.Series) -> list[str]:
    """Formatting each distinct value once makes this several times quicker than `to_csv`."""
    codes, distinct = pd.factorize(column)
    as_text = "{:.6g}".format if distinct.dtype.kind == "f" else _quoted
    return np.array([*map(as_text, distinct.tolist()), MISSING], object)[codes].tolist()


def write_table(path: Path, parts: pd.DataFrame | Iterable[pd.DataFrame]) -> None:
    """A large table may arrive in parts with the same columns."""
    with atomic_path(path) as draft, draft.open("w", encoding="utf-8", newline="") as stream:
        for place, part in enumerate([parts] if isinstance(parts, pd.DataFrame) else parts):
            if place == 0:
                stream.write("\t".join(map(_quoted, part.columns)) + "\n")
            for start in range(0, len(part), _ROWS_PER_CHUNK):
                chunk = part.iloc[start : start + _ROWS_PER_CHUNK].infer_objects()
                rows = zip(*(_cells(column) for _, column in chunk.items()), strict=True)
                stream.write("\n".join(map("\t".join, rows)) + "\n")


def write_edited(path: Path, source: Path, edit: Callable[[pd.DataFrame], pd.DataFrame]) -> None:
    """Another table after an `edit`. Rows that it only drops need none to be formatted again."""
    rows = _with_categories(_parsed(source))
    if not (edited := edit(rows)).equals(rows.loc[edited.index]):
        write_table(path, edited)
        return
    lines = zip(
        source.read_bytes().splitlines(True), [True, *rows.index.isin(edited.index)], strict=True
    )
    with atomic_path(path) as draft:
        draft.write_bytes(b"".join(line for line, is_kept in lines if is_kept))


def _options(path: Path) -> dict[str, Any]:
    names = read_column_names(path)
    return {
        "sep": "\t",
        "dtype": {name: object for name in names if name in _TEXT_COLUMNS},
        "na_values": {name: [MISSING] for name in names if name not in _TEXT_COLUMNS},
        "keep_default_na": False,
        "low_memory": False,
    }


def _parsed(path: Path) -> pd.DataFrame:
    with reading(path, "a table"):
        return pd.read_csv(path, **_options(path))


def read_table(path: Path) -> pd.DataFrame:
    """A table from `write_table`, whose names and labels stay text."""
    table = _parsed(path)
    for name in table.columns.intersection(_TEXT_COLUMNS):
        table[name] = np.asarray(_names(table[name]), object)
    return table


def _names(column: pd.Series) -> pd.Categorical:
    """Asked for categories directly, pandas would turn the run "01" into the number 1."""
    codes, names = pd.factorize(column)
    return pd.Categorical.from_codes(codes, pd.Index(map(unguarded, names), object), validate=False)


def read_table_chunks(path: Path) -> Iterator[pd.DataFrame]:
    """A table of any size, with its names as categories."""
    with (
        reading(path, "a table"),
        pd.read_csv(path, chunksize=_ROWS_PER_CHUNK, **_options(path)) as chunks,
    ):
        yield from map(_with_categories, chunks)


def read_many_tables(paths: Iterable[Path]) -> Iterator[pd.DataFrame]:
    """As `read_table_chunks` on each. Small ones are parsed together, which is far quicker."""
    batch: list[Path] = []
    n_bytes, columns = 0, None
    for path in paths:
        names, size = read_column_names(path), path.stat().st_size
        if batch and (names != columns or n_bytes + size > _BYTES_PER_BATCH):
            yield from _read_together(batch)
            batch, n_bytes = [], 0
        batch.append(path)
        n_bytes, columns = n_bytes + size, names
    yield from _read_together(batch)


def _read_together(paths: list[Path]) -> Iterator[pd.DataFrame]:
    """If that fails, they are read one by one, so that the error names its file."""
    table = None
    if len(paths) > 1:
        with suppress(OSError, ValueError):
            first, *others = (path.read_bytes() for path in paths)
            text = b"\n".join([first, *(own.partition(b"\n")[2] for own in others)])
            table = _with_categories(pd.read_csv(io.BytesIO(text), **_options(paths[0])))
    if table is None:
        yield from (chunk for path in paths for chunk in read_table_chunks(path))
    else:
        yield table


def _with_categories(table: pd.DataFrame) -> pd.DataFrame:
    for name in table.columns.intersection(_TEXT_COLUMNS):
        table[name] = _names(table[name])
    return table


def read_column_names(path: Path) -> list[str]:
    """From the first line alone."""
    with reading(path, "a table"), path.open(encoding="utf-8") as stream:
        return next(csv.reader(stream, delimiter="\t"), [])


def concatenate_tables(sources: Iterable[Path], target: Path) -> None:
    """Tables with the same columns, joined without being parsed."""
    with atomic_path(target) as draft, draft.open("wb") as joined:
        for source in sources:
            with source.open("rb") as stream:
                header = stream.readline()
                joined.write(b"" if joined.tell() else header)
                shutil.copyfileobj(stream, joined)
