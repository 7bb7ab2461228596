"""Each person's change between visits, against the standard errors of their own scans."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from tractrel.derivatives.columns import Columns
from tractrel.group.reliability.visits import Visits
from tractrel.group.tests.protocol import Column, Facts, GroupTest, Section, Study, Table
from tractrel.statistics.estimates import ALPHA
from tractrel.statistics.reliability.own_noise import Stretch, p_of_change, strongest_stretch

_MOST_SHOWN = 10  # of a person's rows, on the page


def _changes(visits: Visits) -> Iterator[pd.DataFrame]:
    """A person's rows of one labeler are one family of tests."""
    nodes = pd.Series(visits.profiles.nodes, dtype=float)
    for pairs in visits.by_person():
        parts = []
        for pair in pairs:
            stretch = strongest_stretch(pair.along)
            if len(nodes) == 1:  # a table of bundles' means
                stretch = Stretch(*(np.nan * own for own in stretch))
            p = p_of_change(pair.mean.z, stretch.z)
            rows = visits.profiles.keys.assign(
                **pair.labels,
                change=pair.mean.change,
                se=pair.mean.se,
                z=pair.mean.z,
                first_node=nodes.reindex(stretch.first).to_numpy(),
                last_node=nodes.reindex(stretch.last).to_numpy(),
                stretch_change=stretch.change,
                stretch_z=stretch.z,
                p=p,
                note=pair.unlike or "a scan has no standard error",
            )
            parts.append(rows[np.isfinite(pair.mean.change)])
        table = pd.concat(parts, ignore_index=True)
        p_fwe = (table["p"] * table.groupby("labeler")["p"].transform("count")).clip(upper=1)
        changed = (p_fwe <= ALPHA).astype("Int64").where(p_fwe.notna())
        yield table.assign(p_fwe=p_fwe, changed=changed, note=table.pop("note").where(p_fwe.isna()))


def _run(study: Study) -> dict[str, Table]:
    return {"person_changes": _changes(visits)} if (visits := Visits.of(study)) else {}


def _describe(analysis: Facts) -> Iterator[str]:
    if "person_changes" in analysis.get("TestTables", ()):
        yield (
            "Each person's change between visits was compared with the standard errors of their "
            "own scans, in each bundle's mean and along it, with Bonferroni's correction."
        )


def _changed(table: pd.DataFrame) -> pd.DataFrame:
    table = table[table["changed"] == 1].sort_values("p_fwe", kind="stable")
    table = table.groupby(["labeler", "participant_id"], observed=True).head(_MOST_SHOWN)

    def visit(ending: str) -> list[str]:
        labels = table[[f"session_id_{ending}", f"run_{ending}"]].to_numpy(str)
        return [" ".join(filter("n/a".__ne__, row)) for row in labels]

    return table.assign(earlier=visit("a"), later=visit("b"))


_UNITS = "those of the scalar"
_COLUMNS: Columns = {
    "change": ("The bundle's mean in the second scan, less that in the first", _UNITS),
    "se": ("Standard error of that change, from the two scans' own", _UNITS),
    "z": "The change over its standard error",
    "stretch_change": ("The change in the tenth of the bundle that stands out most", _UNITS),
    "stretch_z": "That change over its standard error",
    "p": "That neither the mean nor any stretch changed by more than a rescan would",
    "p_fwe": "p adjusted for the number of the person's rows of this labeler (Bonferroni)",
    "changed": "1 if p_fwe is at most 0.05. The cause may be the person, the day or the scanner",
    "note": "Why the change was not judged",
}
TEST = GroupTest(
    _run,
    {"person_changes": _COLUMNS},
    _describe,
    section=Section(
        "person_changes",
        "People who changed by more than the noise of their own scans, with at most "
        f"{_MOST_SHOWN} rows each. The cause may be the person, the day or the scanner.",
        (
            Column("Person", "participant_id"),
            Column("From", "earlier"),
            Column("To", "later"),
            Column("Bundle", "bundle"),
            Column("Scalar", "scalar"),
            Column("Change of the mean", "change", "precise"),
            Column("Most from node", "first_node"),
            Column("to", "last_node"),
            Column("Change there", "stretch_change", "precise"),
            Column("Corrected p", "p_fwe", "p"),
        ),
        _changed,
        order="p_fwe",
    ),
)
