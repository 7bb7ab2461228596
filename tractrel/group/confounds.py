"""Cautions about what ran. The same options do different things to scans with different inputs."""

from collections.abc import Iterator

import pandas as pd

from tractrel.group.variables import Variables
from tractrel.runtime.progress import some_of
from tractrel.statistics.association import differs_with, goes_with
from tractrel.statistics.cohort import SCAN_COLUMNS, Cohort, row_index
from tractrel.statistics.design import SITE


def processing_cautions(
    cohort: Cohort, variables: Variables, scans: pd.DataFrame, bundles: pd.DataFrame
) -> Iterator[str]:
    """From `scans.tsv`, and the tested stage's rows of `bundles.tsv`."""
    scans = scans.iloc[row_index(scans[SCAN_COLUMNS], cohort.scans[SCAN_COLUMNS])]
    scans, tracked_from = scans.set_axis(cohort.scans.index), _tracked_from(cohort, bundles)
    people, registered = scans["participant_id"], scans["registered_from"]
    for name in dict.fromkeys([*variables.factors, SITE]):
        if name not in variables.typed:
            continue
        values = variables.typed[name]
        if goes_with(values, registered.to_frame(), people):
            yield (
                f"How scans were registered goes with {name} ({_by_level(values, registered)}). "
                f"That alone can look like an effect of {name}. Give all scans the same kinds of "
                "input, or leave out the kinds that only some have with --bids-filter-file."
            )
        scores = scans.get("registration_score", pd.Series(float("nan"), scans.index))
        if name in variables.factors and differs_with(values, scores, people):
            yield (
                f"The registration scores go with {name} ({_scores_by(values, scores)}). Where "
                "the template fits worse, nodes lie elsewhere, and that alone can look like an "
                f"effect of {name}. Look at the registrations with the lowest scores in scans.tsv, "
                "and see whether a finding holds without them."
            )
        if names := goes_with(values, tracked_from, people):
            yield (
                f"What these bundles were tracked from goes with {name}: {some_of(names, 10)} "
                f"(in {names[0]}, {_by_level(values, tracked_from[names[0]])}). That alone can "
                f"look like an effect of {name}. Give every scan a FOD or DWI and use "
                "--track-bundles always, or use --track-bundles never."
            )
    sharing = people[scans["warp_shared"] == 1]
    if len(sharing := sharing[sharing.duplicated()].unique()):
        yield (
            f"The scans of {len(sharing)} of {cohort.n_people} people share one warp to the "
            f"template ({some_of(sharing)}), and so share its errors. That flatters the agreement "
            "within people, the ICCs and the identification rate. For an honest retest, give each "
            "session its own T1w or transforms, or register from FA."
        )


def _tracked_from(cohort: Cohort, bundles: pd.DataFrame) -> pd.DataFrame:
    """A row per scan and a column per bundle. Earlier releases tracked only from a FOD."""
    if "tracked_from" in bundles:
        source = bundles["tracked_from"]
    else:
        count = bundles.get("tracked_count", pd.Series(0, bundles.index))
        source = (count > 0).map({True: "fod", False: "none"})
    names = bundles["bundle"]
    if bundles["labeler"].nunique() > 1:
        names = names + " of " + bundles["labeler"]
    long = pd.DataFrame({"scan": cohort.index_of(bundles), "name": names, "source": source})
    return long.pivot(index="scan", columns="name", values="source").reindex(cohort.scans.index)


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
