"""TractSeg's profiles: one table per person, with a column per bundle and a row per node."""

import re
from pathlib import Path

import pandas as pd

from tractrel.derivatives.people_tables import PERSON_COLUMNS
from tractrel.errors import BadDataError, MissingInputError
from tractrel.io.files import reading
from tractrel.io.tables.quantities import as_numbers
from tractrel.io.tables.user_tables import (
    delimiter_of,
    find_column,
    parse_user_table,
    plain_name,
    read_user_table,
    table_text,
)

_STEM = "Tractometry"
_PLACEHOLDER = "SUBJECT_ID"


def is_subject_list(path: Path) -> bool:
    """Whether it is TractSeg's list of subjects, which says where their tables are."""
    return path.suffix == ".txt" and _pattern(path) is not None


def find_tables(path: Path) -> dict[str, Path]:
    """By person: from a folder, a list of subjects or one table. Empty for any other file."""
    if is_subject_list(path):
        people = read_user_table(path, PERSON_COLUMNS)
        labels = people[find_column(people, *PERSON_COLUMNS)].dropna()
        return {label: _listed(path, label) for label in labels}
    if not path.is_dir():
        return {_person(path, path.parent): path} if path.name.startswith(_STEM) else {}
    found: dict[str, Path] = {}
    for table in sorted(path.rglob(f"*{_STEM}*.csv")):
        if (earlier := found.setdefault(_person(table, path), table)) != table:
            raise BadDataError(
                f"{earlier} and {table} seem to be one person's. Give TractSeg's list of subjects, "
                "whose tractometry_path says which to read."
            )
    if not found:
        raise MissingInputError(f"{path}: holds no {_STEM}*.csv. Name the table itself.")
    return found


def _pattern(path: Path) -> str | None:
    found = re.search(r"^#\s*tractometry_path\s*=\s*(.*\S)", table_text(path), re.MULTILINE)
    return found and found[1]


def _listed(path: Path, label: str) -> Path:
    """The path is often from another machine, so its endings are tried beside the list too."""
    named = Path(str(_pattern(path)).replace(_PLACEHOLDER, label))
    endings = [Path(*named.parts[start:]) for start in range(len(named.parts))]
    places = [named, *(path.parent / ending for ending in endings if label in str(ending))]
    if found := next((place for place in places if place.is_file()), None):
        return found
    raise MissingInputError(f"{path}: {named} does not exist. Correct its tractometry_path.")


def _person(table: Path, root: Path) -> str:
    """What the name adds to TractSeg's own, or else the folder below `root`."""
    own = table.name.partition(".")[0].replace(_STEM, "").strip("_-")
    folders = table.relative_to(root).parts[:-1]
    return own if own and (not folders or folders[0] in own) else (folders or (root.name,))[0]


def read_table(path: Path) -> pd.DataFrame:
    """With the columns `bundle`, `node` and `mean`."""
    # NumPy writes the header as a comment, and Excel may put the separator above it.
    text = re.sub(r"(?i)\A(\s*)(?:sep=.*)?(\s*)#? *", r"\1\2", table_text(path))
    lines = [line for line in text.split("\n") if line.strip(" \t,;|")]
    with reading(path, "a table of TractSeg"):
        if len(lines) < 2:
            raise ValueError("it has no rows")
        delimiter = delimiter_of(lines[0])
        if len({len(line.split(delimiter.strip(" ") or None)) for line in lines}) > 1:
            raise ValueError("its rows do not all have a number for each bundle in the first line")
    table = parse_user_table(text, path, tuple(filter(plain_name, lines[0].split(delimiter))))
    values = table.apply(lambda column: as_numbers(column, path, finite=False))
    return (
        values.reset_index(drop=True)
        .rename_axis("node")
        .reset_index()
        .melt("node", var_name="bundle", value_name="mean")
    )
