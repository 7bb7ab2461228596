"""Levels that are one, though they are spelt in two ways."""

import re
import unicodedata
from itertools import combinations

import pandas as pd

# These tell levels apart, as in A+ and A-, <65, 1.5T and day -1. Other marks do not.
_TOKEN = re.compile(r"[^\W\d_]+|\d+(?:[.,]\d+)?|[+<>≤≥=%]|-(?![^\W\d_])")
_MOST_LEVELS = 50  # more are names, as of families, which may well be alike
_WORD = 5  # letters. Among fewer, one makes the difference, as in MCI and eMCI
_RARE = 4  # a slip is at least this many times rarer than the level that was meant


def misspelt_pair(text: pd.Series) -> tuple[str, str] | None:
    """The first level that seems a slip, and the commoner one that was meant."""
    counts, seen = text.value_counts(), dict[tuple[str, ...], str]()
    for level in counts.index:
        tokens = _tokens(level)
        key = tuple(re.findall(r"[\d.]+|\D+", " ".join(tokens)))
        key = tuple(filter(None, (part.replace(" ", "") for part in key))) or (level,)
        if (meant := seen.setdefault(key, level)) != level:
            return level, meant
    for meant, level in combinations(counts.index if len(counts) <= _MOST_LEVELS else (), 2):
        ours, theirs = _tokens(level), _tokens(meant)
        words = [pair for pair in zip(ours, theirs, strict=False) if pair[0] != pair[1]]
        if len(ours) == len(theirs) and len(words) == 1 and "".join(words[0]).isalpha():
            short, long = sorted(words[0], key=len)
            is_plural = long == short + "s" and len(long) >= _WORD
            if is_plural or (counts[level] * _RARE <= counts[meant] and _is_slip(short, long)):
                return level, meant
    return None


def _tokens(level: str) -> list[str]:
    """Without case, accents and leading zeros."""
    letters = unicodedata.normalize("NFKD", level.casefold())
    letters = re.sub("[\u0300-\u036f]", "", re.sub("[\u2010-\u2015\u2212]", "-", letters))
    tokens = _TOKEN.findall(letters)
    return [re.sub(r"^0+(?=\d)", "", token.replace(",", ".")) for token in tokens]


def _is_slip(short: str, long: str) -> bool:
    """Two letters swapped, or in a whole word one added or changed.

    The first letter is spared for the sake of atypical, and the last for that of groupA.
    """
    first = next((at for at, letter in enumerate(short) if letter != long[at]), len(short))
    ours, theirs = short[first:], long[first:]
    if len(short) > 2 and len(ours) > 1 and theirs == ours[1] + ours[0] + ours[2:]:
        return True
    is_changed = len(ours) > 1 and ours[1:] == theirs[1:]
    return len(long) >= _WORD and first > 0 and (is_changed or ours == theirs[1:])
