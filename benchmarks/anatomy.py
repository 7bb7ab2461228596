"""How right and how repeatable the twenty bundles are in the real rescans, with default settings.

Usage: python -m benchmarks.anatomy [OUT_DIR...]   (these folders instead of a run of its own)
"""

import sys
from collections.abc import Iterable, Mapping, Sequence
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.common import RESCAN, TWENTY, rescan_file, show
from benchmarks.xtract import anatomy_scores
from tractrel.derivatives.records import Record, read_records
from tractrel.io.streamlines.bundle_files import BundleFile
from tractrel.io.tables.tsv import read_table
from tractrel.steps.measure.science.agreement import Footprint, agreement
from tractrel.steps.measure.science.profiles import N_NODES

TUNING = ("canon", "toshiba")


def scores(
    records: Sequence[Record],
    stage: str,
    labeler: str = "template",
    names: Mapping[str, str] | None = None,
) -> pd.DataFrame:
    """A row for each bundle of each scan and pair. Absent bundles count, and overlap nothing.

    `names` has another atlas's name for each of the twenty.
    """
    files = [BundleFile(record.file(f"template:{labeler}:{stage}")) for record in records]
    people, rows = [record.scan.subject for record in records], []
    for name in TWENTY:
        own = names[name] if names else name
        bundles = [file.read(own).streamlines for file in files]
        maps = list(map(Footprint, bundles))
        absent = [r.verdicts(labeler).get(own, {}).get("Verdict") == "absent" for r in records]
        for person, bundle in zip(people, bundles, strict=True):
            rows.append({"bundle": name, "a": person, "b": person} | anatomy_scores(name, bundle))
        for a, b in combinations(range(len(records)), 2):
            overlap = weighted = 0.0
            if len(bundles[a]) and len(bundles[b]) and not (absent[a] or absent[b]):
                scores = agreement(maps[a], maps[b])
                overlap, weighted = scores["dice"], scores["wdsc"]
            same = people[a] == people[b]
            found = {"dice": overlap, "within": weighted} if same else {"between": weighted}
            rows.append({"bundle": name, "a": people[a], "b": people[b]} | found)
    return pd.DataFrame(rows)


def summary(rows: pd.DataFrame) -> pd.Series:
    """Each person, or pair of people, counts once however often they were scanned."""
    rows = rows.reindex(columns=rows.columns.union(["dice", "within", "between"], sort=False))
    means = rows.drop(columns="bundle").groupby(["a", "b"]).mean()
    alone = rows.drop(columns=["bundle", "a", "b", "dice", "within", "between"]).mean()
    overlap = means[["dice", "within", "between"]].mean()
    return pd.Series({**alone, **overlap, "gap": overlap["within"] - overlap["between"]})


def count_found(records: Sequence[Record], names: Iterable[str] = TWENTY) -> int:
    verdicts = [record.verdicts("template") for record in records]
    return sum(own[name]["Verdict"] == "found" for name in names for own in verdicts)


def profile_scores(records: Sequence[Record]) -> pd.Series:
    """Of FA in the twenty cleaned bundles, with each scan's overall level taken out."""
    rows = pd.concat(read_table(record.file("profiles:template")) for record in records)
    rows = rows.query("stage == 'cleaned' and scalar == 'fa' and bundle in @TWENTY")
    wide = rows.pivot(index=["participant_id", "session_id"], columns=["bundle", "node"])["mean"]
    wide = wide.astype(float).pipe(lambda values: values.sub(values.mean(axis=1), axis=0))
    first, second = (wide.xs(f"ses-{visit}", level="session_id").to_numpy() for visit in (1, 2))
    within = np.nanmean((first - second) ** 2, axis=0) / 2
    between = 2 * np.nanvar((first + second) / 2, axis=0, ddof=1)
    bends = np.diff(wide.to_numpy().reshape(len(wide), -1, N_NODES), 2)
    return pd.Series(
        {
            "roughness": np.nanmean(np.abs(bends)),
            "median node ICC": np.nanmedian((between - within) / (between + within)),
            "RMS difference between repeats": np.sqrt(2 * np.nanmean(within)),
        }
    )


def main(folders: Sequence[Path]) -> None:
    records = [record for folder in folders for record in read_records(folder)]
    table = {}
    for stage in ("cleaned", "filled"):
        if all(record.file(f"template:template:{stage}") for record in records):
            rows = scores(records, stage)
            tuned = rows[["a", "b"]].isin(TUNING)
            table[stage, "all nine"] = summary(rows)
            table[stage, "tuning"] = summary(rows[tuned.all(axis=1)])
            table[stage, "held out"] = summary(rows[~tuned.any(axis=1)])
            show(rows.groupby("bundle").mean(numeric_only=True), 2)
    show(pd.DataFrame(table).T)
    show(profile_scores(records), 4)
    verdicts = pd.DataFrame(
        {"scan": record.scan.stem, "twenty": name in TWENTY, "verdict": judged["Verdict"]}
        for record in records
        for name, judged in record.verdicts("template").items()
    )
    if len(verdicts):
        show(pd.crosstab(verdicts["scan"], [verdicts["twenty"], verdicts["verdict"]]))


if __name__ == "__main__":
    if not sys.argv[1:]:
        rescan_file("sub-canon_ses-1", "record.json")
    main([Path(word) for word in sys.argv[1:]] or [RESCAN])
