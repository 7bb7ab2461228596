"""Which bundles a person's page leads with, and which it folds away."""

import re
from collections.abc import Mapping

# Both match full names, from `names.full_names`.
_MAJOR = re.compile(
    "arcuate|(superior|inferior) longitudinal|corticospinal|cingulum|fronto.occipital|uncinate"
    "|optic radiation|aslant|forceps|corpus callosum|middle cerebellar",
    re.IGNORECASE,
)
# A few millimetres across, which is one or two voxels of a usual scan.
_THIN = re.compile(
    r"\bnerve|\bcn ?[ivx]+\b|(anterior|posterior) commissure|fornix|tegmental|lemniscus"
    "|rubrospinal|spinothalamic|(dorsal|medial) longitudinal",
    re.IGNORECASE,
)
_MOST_UNNAMED = 24


def is_thin(full_name: str | None) -> bool:
    return bool(_THIN.search(full_name or ""))


def major_bundles(full_names: Mapping[str, str | None], counts: Mapping[str, int]) -> set[str]:
    """Those of every anatomy book. Where no name is known, those with the most streamlines."""
    known = {name for name in counts if _MAJOR.search(full_names.get(name) or "")}
    return known or set(sorted(counts, key=lambda name: -counts[name])[:_MOST_UNNAMED])
