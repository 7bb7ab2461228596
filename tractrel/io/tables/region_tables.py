"""The file of `--regions`, as far as it can be understood without opening an image."""

import re
from pathlib import Path
from typing import NamedTuple

from tractrel.errors import BadDataError
from tractrel.io.images import IMAGE_EXTENSIONS
from tractrel.io.tables.user_tables import find_column, read_user_table

START, INCLUDE, END, EXCLUDE = ROLES = ("start", "include", "end", "exclude")
_COLUMNS = ("bundle", "role", "region")
_MOST_LETTERS = 64
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)"
_FORMS = (
    "Write sphere:X,Y,Z,RADIUS in millimetres, parcellation:LABEL,LABEL, or the path of an image, "
    "with :LABEL,LABEL if only these count."
)


class RegionRow(NamedTuple):
    """A ball, an image, labels of an image, or with neither, labels of the parcellation."""

    where: str  # the file and the line, for messages
    bundle: str
    role: str
    ball_mm: tuple[float, ...] = ()  # its centre, and its radius
    image: Path | None = None
    labels: tuple[int, ...] = ()


def read_region_rows(path: Path) -> list[RegionRow]:
    table = read_user_table(path, _COLUMNS)
    columns = [find_column(table, name) for name in _COLUMNS]
    if None in columns or table.empty:
        lack = f"column {_COLUMNS[columns.index(None)]}" if None in columns else "rows"
        raise BadDataError(
            f"{path}: has no {lack}. Give a row for each region, with the columns bundle, role and "
            "region."
        )
    rows = []
    for line, *cells in table[columns].itertuples():
        where, (bundle, role, region) = f"{path}, line {line}", cells
        if None in cells:
            raise BadDataError(f"{where}: has no {_COLUMNS[cells.index(None)]}. Fill every cell.")
        if not re.fullmatch(rf"[^\W_][\w +-]{{0,{_MOST_LETTERS - 1}}}", bundle):
            raise BadDataError(
                f"{where}: {bundle} cannot name a bundle. Use up to {_MOST_LETTERS} letters, "
                "digits, _ and -, and start with a letter or a digit."
            )
        if role.lower() not in ROLES:
            raise BadDataError(f"{where}: {role} is no role. Use one of {', '.join(ROLES)}.")
        rows.append(_with_region(RegionRow(where, bundle, role.lower()), region, path.parent))
    return rows


def _with_region(row: RegionRow, text: str, folder: Path) -> RegionRow:
    kind, colon, rest = (part.strip() for part in text.rpartition(":"))
    if text.lower().endswith(IMAGE_EXTENSIONS):
        return row._replace(image=_image_path(text, folder))
    # Coordinates are often pasted from a paper, with its minus signs and brackets.
    numbers = re.split(r"\s*[,;]\s*|\s+", re.sub("[\u2212\u2013]", "-", rest.strip("()[] ")))
    if kind.lower() == "sphere":
        if len(numbers) == 4 and all(re.fullmatch(_NUMBER, each) for each in numbers):
            return row._replace(ball_mm=tuple(float(each) + 0.0 for each in numbers))
    elif colon and all(re.fullmatch("0*[1-9][0-9]{0,6}", each) for each in numbers):
        row = row._replace(labels=tuple(sorted(set(map(int, numbers)))))
        if kind.lower() == "parcellation":
            return row
        if kind.lower().endswith(IMAGE_EXTENSIONS):
            return row._replace(image=_image_path(kind, folder))
    raise BadDataError(f"{row.where}: {text} is no region. {_FORMS}")


def _image_path(text: str, folder: Path) -> Path:
    """The table may have been written on Windows."""
    path = folder / text
    return path if path.exists() else folder / text.replace("\\", "/")
