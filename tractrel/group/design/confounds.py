"""What ran for each scan. The same options do different things to scans with different inputs."""

from collections.abc import Collection, Iterable

import pandas as pd

from tractrel.group.design.variables import Variables
from tractrel.group.load.protocols import PROTOCOL, describe_protocols, protocols_of
from tractrel.runtime.progress import some_of
from tractrel.statistics.association import difference_with, goes_with
from tractrel.statistics.cohort import SCAN_COLUMNS, Cohort, row_index
from tractrel.trust import Check, Consequence

MIXED_PROTOCOLS = Check("mixed_protocols", Consequence.MENDED)
MIXED_PROCESSING = Check("mixed_processing", Consequence.MENDED)
UNEVEN_PROCESSING = Check("uneven_processing", Consequence.NOTE)
SHARED_WARP = Check("shared_warp", Consequence.UNUSABLE)
_PROCESSING = {
    "registered_from": "How scans were registered",
    "corrected_by": "What corrected the DWI",
    "maps_from": "Which program made the maps",
    "weighted_by": "Whether streamlines had weights",
    "tracking_from": "What thin bundles were tracked from",
}
# Good scans of one person differ by up to about 0.02.
_NOTABLE_SCORE_DIFFERENCE = 0.03


def protocol_conditions(scans: pd.DataFrame, tested: Collection[str] = ()) -> pd.DataFrame:
    """What joins the model whatever is tested. `scans` are the analysed rows of `scans.tsv`.

    Those of its columns that are `tested` part no protocols, or nothing of them would be left.
    """
    if tested:
        scans = scans.drop(columns=list(tested))
        scans = scans.assign(**{PROTOCOL: protocols_of(scans)})
    if scans[PROTOCOL].nunique() < 2:
        return scans[[]]
    MIXED_PROTOCOLS.report(
        f"The scans were acquired or corrected differently enough to change the measures "
        f"({describe_protocols(scans)}), so their protocol joins the model."
    )
    return scans[[PROTOCOL]]


def processing_conditions(scans: pd.DataFrame, variables: Variables) -> pd.DataFrame:
    """The differences in processing that go with a tested column, and so must join the model.

    What only one person's scans underwent is no pattern, but chance.
    """
    untested = [name for name in _PROCESSING if name not in variables.of_scans]
    people, kinds = scans["participant_id"], scans.filter(untested).astype(object)
    kinds = kinds.fillna("none")
    shared = kinds.apply(lambda own: own.where(people.groupby(own).transform("nunique") > 1))
    joining = dict[str, None]()
    for name in variables.factors:
        values = variables.typed[name]
        for column in goes_with(values, shared, people):
            joining[column] = None
            MIXED_PROCESSING.report(
                f"{_PROCESSING[column]} goes with {name} ({_by_level(values, kinds[column])}). "
                f"That alone can look like an effect, so {column} joins the model. To be rid of "
                "it, give all scans the same kinds of input, or leave out the kinds that only some "
                "have with --bids-filter-file."
            )
    return kinds[list(joining)]


def tracking_sources(cohort: Cohort, bundles: Iterable[pd.DataFrame]) -> pd.Series:
    """For each scan, what any of its bundles were tracked from. `bundles` is `bundles.tsv`."""
    sources = pd.Series("none", cohort.scans.index, object)
    for chunk in bundles:
        tracked = (own := _tracked_from(chunk)).notna() & (own != "none")
        sources.iloc[cohort.index_of(chunk[tracked])] = own[tracked].to_numpy()
    return sources


def note_processing(
    cohort: Cohort, variables: Variables, scans: pd.DataFrame, bundles: pd.DataFrame
) -> None:
    """What may follow from a disease as well as mimic it, so that no model can allow for it.

    `scans` are the cohort's rows of `scans.tsv`, and `bundles` the tested stage's of `bundles.tsv`.
    """
    people, scores = scans["participant_id"], scans["registration_score"]
    names = bundles["bundle"]
    if bundles["labeler"].nunique() > 1:
        names = names + " of " + bundles["labeler"]
    long = {"scan": cohort.index_of(bundles), "name": names, "source": _tracked_from(bundles)}
    sources = pd.DataFrame(long).pivot(index="scan", columns="name", values="source")
    sources = sources.reindex(cohort.scans.index)
    for name in variables.factors:
        values = variables.typed[name]
        if difference_with(values, scores, people) > _NOTABLE_SCORE_DIFFERENCE:
            UNEVEN_PROCESSING.report(
                f"The registration scores go with {name} ({_scores_by(values, scores)}). Where "
                "the template fits worse, nodes lie elsewhere, and that alone can look like an "
                f"effect of {name}. Look at the registrations with the lowest scores in scans.tsv, "
                "and see whether a finding holds without them."
            )
        if "tracking_from" not in variables.typed and (thin := goes_with(values, sources, people)):
            UNEVEN_PROCESSING.report(
                f"Whether these bundles were thin enough to be tracked goes with {name}: "
                f"{some_of(thin, 10)} (in {thin[0]}, {_by_level(values, sources[thin[0]])}). See "
                "whether a finding in them holds with --track-bundles always, or never."
            )


def without_shared_warps(pairs: pd.DataFrame, scans: pd.DataFrame) -> pd.DataFrame:
    """Two scans with one warp share its errors, which would pass for the person's own anatomy."""
    if not (scans["warp_shared"] == 1).any():
        return pairs
    a, b = (
        row_index(scans[SCAN_COLUMNS], pairs[[name + ending for name in SCAN_COLUMNS]])
        for ending in ("_a", "_b")
    )
    warps = scans["warp_number"].where(scans["warp_shared"] == 1).to_numpy(float)
    is_shared = (pairs["pair"] == "within").to_numpy() & (warps[a] == warps[b])
    if len(sharing := pairs["participant_id_a"][is_shared].unique()):
        SHARED_WARP.report(
            f"The scans of {len(sharing)} of {scans['participant_id'].nunique()} people share one "
            f"warp to the template ({some_of(sharing)}), and so share its errors. Such pairs do "
            "not count for the agreement within people, or for identification. To measure those, "
            "give each session its own T1w or transforms, or register from FA."
        )
    return pairs[~is_shared]


def _tracked_from(bundles: pd.DataFrame) -> pd.Series:
    """Without the anatomical rules, nothing is tracked and the column is not written."""
    return bundles.get("tracked_from", pd.Series("none", bundles.index))


def _scores_by(values: pd.Series, scores: pd.Series) -> str:
    if pd.api.types.is_numeric_dtype(values):
        return f"r = {values.corr(scores):.2f}"
    means = scores.groupby(values).mean().dropna()
    return "; ".join(f"{level}: a mean of {mean:.3f}" for level, mean in means.items())


def _by_level(values: pd.Series, kinds: pd.Series) -> str:
    if pd.api.types.is_numeric_dtype(values):
        means = values.groupby(kinds).mean()
        return "; ".join(f"{kind}: a mean of {mean:.3g}" for kind, mean in means.items())
    return "; ".join(
        f"{level}: " + ", ".join(f"{count} {kind}" for kind, count in own.items() if count)
        for level, own in pd.crosstab(values, kinds).iterrows()
    )
