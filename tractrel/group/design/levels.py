"""Different spellings that mean one level."""

import re
from collections.abc import Collection

import pandas as pd

from tractrel.io.tables.user_tables import plain_name

# BIDS lets each of these be written in any case, or by its first letter.
_BIDS_LEVELS = {
    **dict.fromkeys(("sex", "gender"), ("male", "female", "other")),
    "handedness": ("left", "right", "ambidextrous"),
}


def meaning_of(level: str, column: str) -> str:
    """Equal for the spellings that BIDS allows for one level, and for 1 and 1.0."""
    level = re.sub(r"^(-?\d+)[.,]0$", r"\1", level)
    words = _BIDS_LEVELS.get(plain_name(column), ())
    return next((word for word in words if level.lower() in (word, word[0])), level)


def with_one_spelling(column: pd.Series) -> pd.Series:
    """Each level as the table most often writes it."""
    spellings: dict[str, str] = {}
    by_use = column.dropna().astype(str).sort_values().value_counts(sort=False)
    chosen = {
        level: spellings.setdefault(meaning_of(level, str(column.name)), level)
        for level in by_use.sort_values(ascending=False, kind="stable").index
    }
    return column.map(lambda level: chosen.get(level, level)).astype(object)


def without_codes(column: pd.Series, codes: Collection[str]) -> pd.Series:
    """A code holds for every column, or as COLUMN=CODE for one. Numbers match in any spelling."""

    def numbers(text: pd.Series) -> pd.Series:
        return pd.to_numeric(text.astype(str).str.replace(",", "."), errors="coerce")

    named = [re.fullmatch(r"(?:([^=]*\w[^=]*)=)?(.*)", code, re.DOTALL) for code in codes]
    name = plain_name(str(column.name))
    own = [code[2] for code in named if code and plain_name(code[1] or name) == name]
    known = pd.Series(own, dtype=object)
    is_code = column.astype(str).str.casefold().isin(known.str.casefold())
    return column.where(~(is_code | numbers(column).isin(numbers(known).dropna())), None)
