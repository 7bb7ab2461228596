"""What the columns of a table mean, for the JSON dictionary beside it."""

import re
from collections.abc import Iterable

from tractrel.derivatives.products import Columns

_OF_A_PAIR = {"a": "first", "b": "second"}


def describe_columns(names: Iterable[str], known: Columns) -> dict[str, dict[str, str]]:
    """BIDS entries for these columns. Each is `known`, or is `adjusted_X`, `X_a` or `X_b`."""
    return {name: _describe(name, known) for name in names}


def _describe(name: str, known: Columns) -> dict[str, str]:
    for pattern in (name,) if name in known else (each for each in known if "{}" in each):
        if match := re.fullmatch(re.escape(pattern).replace(r"\{\}", "(.+)"), name):
            entry = known[pattern]
            text, *units = (entry,) if isinstance(entry, str) else entry
            described = {"Description": text.format(*match.groups()) if match.groups() else text}
            return described | ({"Units": units[0]} if units else {})
    if name.startswith("adjusted_"):
        plain = _describe(name.removeprefix("adjusted_"), known)["Description"]
        return {"Description": f"{plain}, adjusted for sites and covariates"}
    stem, _, ending = name.rpartition("_")
    if ending in _OF_A_PAIR and stem in known:
        own = _describe(stem, known)
        return own | {"Description": f"{own['Description']} ({_OF_A_PAIR[ending]} of the pair)"}
    raise KeyError(f"The column {name} has no description")
