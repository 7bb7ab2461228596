"""The file of `--bundle-names`."""

import json
import re
from pathlib import Path

from tractrel.errors import BadDataError
from tractrel.io.files import reading
from tractrel.io.tables.user_tables import (
    delimiter_of,
    find_column,
    parse_user_table,
    plain_name,
    table_text,
)

GIVEN, ATLAS = "given", "atlas"
_FORM = f"Give two columns: `{GIVEN}` with the tool's names, and `{ATLAS}` with those to report."


def read_bundle_names(path: Path) -> dict[str, str | None]:
    """From a table, whose header may be left out, or a JSON object. None leaves a bundle out."""
    text = table_text(path)
    pairs = _of_json(path, text) if text.lstrip().startswith("{") else _of_table(path, text)
    names: dict[str, tuple[str, str | None]] = {}
    for own, name in pairs:
        if not own or not plain_name(own) or not plain_name(name or ""):
            raise BadDataError(
                f"{path}: {own or name} has no name beside it. {_FORM} n/a leaves a bundle out."
            )
        name = None if str(name).lower() in ("n/a", "na", "#n/a") else name
        if names.setdefault(plain_name(own), (own, name))[1] != name:
            raise BadDataError(f"{path}: gives {own} two names. Keep one.")
    if not names:
        raise BadDataError(f"{path}: names no bundle. {_FORM}")
    return dict(names.values())


def _of_json(path: Path, text: str) -> list[tuple[str | None, str | None]]:
    with reading(path, "JSON"):
        pairs = json.loads(text, object_pairs_hook=list)
    if not all(name is None or isinstance(name, str) for _, name in pairs):
        raise BadDataError(f'{path}: must hold names alone, as in {{"arcuate_lh": "AF_L"}}.')
    return [(own.strip(), "n/a" if name is None else name.strip()) for own, name in pairs]


def _of_table(path: Path, text: str) -> list[tuple[str | None, str | None]]:
    lines = [line for line in text.split("\n") if line.strip() and not line.startswith("#")]
    if not any(GIVEN in map(plain_name, re.split(r"[\s,;|]", line)) for line in lines[:30]):
        text = f"{GIVEN}{delimiter_of(lines[-1]) if lines else ','}{ATLAS}\n{text}"
    table = parse_user_table(text, path, (GIVEN,))
    if not (column := find_column(table, ATLAS)):
        raise BadDataError(f"{path}: has no column {ATLAS}. {_FORM}")
    pairs = zip(table[find_column(table, GIVEN)], table[column], strict=True)
    return [pair for pair in pairs if any(pair)]
