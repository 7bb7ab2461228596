"""What the methods paragraph says of selecting streamlines and judging bundles."""

from collections.abc import Collection, Iterator

from tractrel.steps.select.science.bundle_tracking import ENOUGH, FOD, OWN_DIRECTIONS


def describe_judging(
    *, anatomy: bool, tracked: bool, sources: Collection[str], has_clusters: bool
) -> Iterator[str]:
    """A sentence for each part that ran: the rules, the tracking, and the test of chance."""
    if anatomy:
        yield (
            "They were trimmed to a corridor around their atlas bundle, and kept if on the whole "
            "they joined its ends, followed its core and its fibres, and matched its length and "
            "its side of the midline."
        )
    if tracked:
        yield f"Tracking within each corridor made bundles up to {ENOUGH:,} streamlines."
    if FOD in sources:
        yield "That tracking followed the scan's fibre orientations."
    if OWN_DIRECTIONS in sources:
        yield (
            "In scans without fibre orientations, that tracking followed the orientation "
            "distribution of their tractogram (Dhollander et al. 2014)."
        )
    if anatomy or not has_clusters:
        yield (
            "Each bundle's yield was compared with that of the same scan turned, and bundles "
            "that did not exceed this chance level were not measured."
        )
