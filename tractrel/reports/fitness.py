"""Whether a scan can be used: what its checks found, and where the page has the evidence."""

from dataclasses import asdict
from typing import Any

from tractrel.derivatives.records import Record
from tractrel.steps.register.science.quality import FAILED_REGISTRATION
from tractrel.trust import WHOLE_SCAN, Consequence, Result

# For each section of the page: checks by their own name, or by the word of --trust for them.
_EVIDENCE = {
    "lesion": ("borrowed_lesion", "lesion_not_binary", "empty_lesion", "mirrored_lesion"),
    "counts": ("few_bundles", "few_of_the_chosen", "nothing_labelled", "emptied_by_filter"),
    "series": (
        *("gradients", "volumes", "motion"),
        *("corrected_motion", "not_reversed", "unlike_reversed_image", "not_preprocessed"),
    ),
    "registration": ("registration", "alignment", "coverage", "registered_by_bundles"),
}
_GRAVEST_FIRST = [Consequence.UNUSABLE, Consequence.MENDED, Consequence.NOTE]


def is_usable(record: Record) -> bool:
    return record.state == "done" and not any(WHOLE_SCAN in each.unusable for each in record.checks)


def checks_data(record: Record) -> list[dict[str, Any]]:
    """For fitness.js, the gravest first."""
    return [
        {
            "consequence": each.consequence,
            "text": each.text,
            "evidence": _evidence(each),
            "parts": [asdict(part) for part in each.unusable],
        }
        for each in sorted(record.checks, key=_rank)
    ]


def _rank(result: Result) -> tuple[int, bool, bool]:
    """A failed registration fails the later checks too, so it comes first."""
    return (
        _GRAVEST_FIRST.index(result.consequence),
        result.check != FAILED_REGISTRATION.name,
        WHOLE_SCAN not in result.unusable,
    )


def _evidence(result: Result) -> str:
    own = {result.check, result.overruled_by}
    return next((place for place, names in _EVIDENCE.items() if own & set(names)), "inputs")
