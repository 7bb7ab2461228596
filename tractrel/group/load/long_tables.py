"""A scan's profiles and centroids: long tables of numbers, whose names change only now and then.

They are most of what a study's group level reads, and pandas takes ten times as long over them.
"""

from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from tractrel.io.files import atomic_path, reading
from tractrel.io.tables.tsv import MISSING, read_table_chunks, unguarded, write_table
from tractrel.kernels.compiling import inlined, kernel
from tractrel.statistics.cohort import BUNDLE_COLUMNS, SCAN_COLUMNS

_NAME_COLUMNS = (*BUNDLE_COLUMNS, *SCAN_COLUMNS, "scalar")
_TAB, _NEWLINE, _MINUS, _PLUS, _POINT, _ZERO, _E, _N, _SLASH, _A = b"\t\n-+.0en/a"
_MOST_DIGITS = 15  # which a double holds exactly
_POWERS = np.array([float(10**power) for power in range(309)])


def read_long_tables(paths: Iterable[Path]) -> Iterator[pd.DataFrame]:
    """As `read_table_chunks` on each."""
    for path in paths:
        with reading(path, "a table"):
            table = _parsed(path.read_bytes())
        yield from read_table_chunks(path) if table is None else [table]


def copy_edited(path: Path, target: Path, edit: Callable[[pd.DataFrame], pd.DataFrame]) -> None:
    """`edit` gives a copy with fewer rows or other numbers. Only those are formatted anew."""
    with reading(path, "a table"):
        table = _parsed(text := path.read_bytes())
    if table is None:
        write_table(target, map(edit, read_table_chunks(path)))
        return
    edited, (header, *lines) = edit(table), text.split(b"\n")
    rows = edited.index.to_numpy()
    for place, name in enumerate(table):
        if name not in _NAME_COLUMNS:
            before, after = table[name].to_numpy()[rows], edited[name].to_numpy()
            differs = (before != after) & ~(np.isnan(before) & np.isnan(after))
            for row, value in zip(rows[differs].tolist(), after[differs].tolist(), strict=True):
                cells = lines[row].split(b"\t")
                cells[place] = (MISSING if np.isnan(value) else f"{value:.6g}").encode()
                lines[row] = b"\t".join(cells)
    with atomic_path(target) as draft:
        draft.write_bytes(b"\n".join([header, *map(lines.__getitem__, rows.tolist()), b""]))


def _parsed(text: bytes) -> pd.DataFrame | None:
    """None if it needs the general reader."""
    if b'"' in text or not text.endswith(b"\n"):
        return None
    start, letters = text.index(b"\n") + 1, np.frombuffer(text, np.uint8)
    columns = text[: start - 1].decode().split("\t")
    n_names = sum(name in _NAME_COLUMNS for name in columns)
    n_rows = np.count_nonzero(letters == _NEWLINE) - 1
    if not (n_rows and 0 < n_names < len(columns) and set(columns[:n_names]) <= {*_NAME_COLUMNS}):
        return None
    numbers = np.empty((len(columns) - n_names, n_rows))
    is_whole, spans = np.ones(len(numbers), bool), np.zeros((n_rows, 2), np.int64)
    if not _parse(letters, start, n_names, numbers, is_whole, spans):
        return None
    firsts = np.flatnonzero(spans[:, 1])
    runs = np.diff(firsts, append=n_rows)
    names = [text[first:end].decode().split("\t")[:-1] for first, end in spans[firsts].tolist()]
    table: dict[str, object] = {}
    for column, own in zip(columns, zip(*names, strict=True), strict=False):
        codes, distinct = pd.factorize(np.array(own, object))
        coded = pd.Categorical.from_codes(codes, pd.Index(map(unguarded, distinct), object))
        table[column] = coded.repeat(runs)
    for column, values, whole in zip(columns[n_names:], numbers, is_whole, strict=True):
        table[column] = values.astype(np.int64) if whole else values
    return pd.DataFrame(table, copy=False)


@inlined
def _digits(letters: np.ndarray, at: int, value: int) -> tuple[int, int]:
    """Where they end, and `value` with them appended."""
    while _ZERO <= letters[np.uint64(at)] <= _ZERO + 9:
        value, at = 10 * value + (letters[np.uint64(at)] - _ZERO), at + 1
    return at, value


@kernel
def _parse(
    letters: np.ndarray,
    at: int,
    n_names: int,
    numbers: np.ndarray,
    is_whole: np.ndarray,
    spans: np.ndarray,
) -> bool:
    """Whether every row has its names and then its numbers. No loop goes past the end of a line.

    A row gets the span of its names if they are not those of the row before.
    """
    known = width = 0
    for row in range(numbers.shape[1]):
        differs = np.uint8(row == 0 or at + width >= len(letters))
        for place in range(0 if differs else width):
            differs |= letters[np.uint64(known + place)] ^ letters[np.uint64(at + place)]
        if differs:
            known, width, n_tabs = at, 0, 0
            while n_tabs < n_names:
                if letters[at + width] == _NEWLINE:
                    return False
                n_tabs, width = n_tabs + (letters[at + width] == _TAB), width + 1
            spans[row, 0], spans[row, 1] = at, at + width
        at += width
        for column in range(len(numbers)):
            if letters[at] == _N and letters[at + 1] == _SLASH and letters[at + 2] == _A:
                numbers[column, row], is_whole[column], at = np.nan, False, at + 3
            else:
                is_negative = letters[at] == _MINUS
                first, power = at + is_negative, 0
                at, value = _digits(letters, first, 0)
                whole_end = at
                if letters[at] == _POINT:
                    at, value = _digits(letters, at + 1, value)
                    power = whole_end + 1 - at
                if whole_end == first or at - first > _MOST_DIGITS:
                    return False
                if letters[at] == _E and (letters[at + 1] == _MINUS or letters[at + 1] == _PLUS):
                    sign, first = -1 if letters[at + 1] == _MINUS else 1, at + 2
                    at, exponent = _digits(letters, first, 0)
                    power += sign * exponent
                    if not 0 < at - first <= 3 or abs(power) >= len(_POWERS):
                        return False
                size = value * _POWERS[max(power, 0)] / _POWERS[max(-power, 0)]
                numbers[column, row] = -size if is_negative else size
                is_whole[column] &= at == whole_end
            if letters[at] != (_TAB if column < len(numbers) - 1 else _NEWLINE):
                return False
            at += 1
    return True
