"""Users' names as the labels of BIDS entities."""

import hashlib
import re
from collections.abc import Iterable

GIVEN = "given"  # the label of another tool. Of several, each has its folder's name behind this


def bids_label(text: str) -> str:
    """`text` less what a BIDS label cannot hold."""
    return re.sub("[^A-Za-z0-9]", "", text)


def bundle_labels(names: Iterable[str]) -> dict[str, str]:
    """A BIDS label for each bundle. Names that would clash, even by case alone, get a digest."""
    plain = {name: bids_label(name)[:48] for name in names}
    folded = [label.lower() for label in plain.values()]
    return {
        name: label
        if label and folded.count(label.lower()) == 1
        else label + hashlib.sha256(name.encode()).hexdigest()[:6]
        for name, label in plain.items()
    }
