"""Bundles from XTRACT's regions in the real rescans, regions that no fibres join, and the cost.

Usage: python -m benchmarks.regions [accuracy] [cost]
"""

import shutil
import sys
from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.anatomy import summary
from benchmarks.common import WORK, data, participant, show, thinned_rescans
from benchmarks.xtract import tract_scores
from tractrel.derivatives.records import Record, read_records
from tractrel.io.streamlines.bundle_files import BundleFile
from tractrel.io.tables.tsv import read_table, write_table
from tractrel.steps.measure.science.agreement import Footprint, agreement

FOLDER = WORK / "regions"
# Of two tracts. `a` is the one side and `b` the other, and each is tried both ways round.
UNJOINED = (
    ("cst_a/seed", "af_b/target2"),
    ("or_a/seed", "uf_b/target"),
    ("ilf_a/seed", "fa_a/target"),
    ("cbd_a/target", "ilf_a/target"),
    ("uf_a/seed", "cst_a/seed"),
    ("fa_a/seed", "cbd_b/seed"),
    ("ilf_a/seed", "fa_b/seed"),
    ("mdlf_a/seed", "cbd_a/target"),
    ("uf_a/seed", "fa_a/target"),
    ("cst_a/seed", "cbd_a/seed"),
    ("or_a/seed", "cbd_a/target"),
    ("af_a/target2", "fa_b/target"),
    ("cst_a/seed", "mdlf_a/seed"),
    ("uf_a/target", "cbd_a/seed"),
)


def protocols() -> dict[str, list[Path]]:
    folders = sorted(path for path in data("xtract").iterdir() if path.is_dir())
    return {f"x_{own.name}": sorted(own.glob("[st]*.nii.gz")) for own in folders}


def unjoined() -> dict[str, list[Path]]:
    pairs = (
        [own.replace("_a/", f"_{a}/").replace("_b/", f"_{b}/") for own in pair]
        for pair in UNJOINED
        for a, b in ("lr", "rl")
    )
    return {
        "-".join(pair).replace("/", "_"): [data("xtract") / f"{own}.nii.gz" for own in pair]
        for pair in pairs
    }


def options_for(definitions: Mapping[str, Sequence[Path]], name: str) -> str:
    rows = [(bundle, "include", path) for bundle, own in definitions.items() for path in own]
    write_table(FOLDER / f"{name}.tsv", pd.DataFrame(rows, columns=["bundle", "role", "region"]))
    return f"--regions {FOLDER / name}.tsv --no-fill --nprocs 1 --bundles {' '.join(definitions)}"


def scores(records: Sequence[Record], name: str) -> Iterator[dict[str, object]]:
    """As in `benchmarks.anatomy`: an absent bundle scores 0."""
    files = (BundleFile(record.file("template:template:cleaned")) for record in records)
    bundles = [file.read(name).streamlines for file in files]
    people, maps = [record.scan.subject for record in records], list(map(Footprint, bundles))
    for record, person, bundle in zip(records, people, bundles, strict=True):
        found = record.verdicts("template")[name]["Verdict"] == "found"
        own = {"found": float(found), **tract_scores(name.removeprefix("x_"), bundle)}
        yield {"bundle": name, "a": person, "b": person} | own
    for a, b in combinations(range(len(records)), 2):
        wdsc = agreement(maps[a], maps[b])["wdsc"] if len(bundles[a]) and len(bundles[b]) else 0
        kind = "within" if people[a] == people[b] else "between"
        yield {"bundle": name, "a": people[a], "b": people[b], kind: wdsc}


def accuracy() -> None:
    out, tracts, pairs = FOLDER / "out", protocols(), unjoined()
    participant(thinned_rescans(20_000), out, options_for(tracts | pairs, "all"))
    records = read_records(out)
    rows = pd.DataFrame(row for name in tracts for row in scores(records, name))
    profiles = pd.concat(read_table(record.file("profiles:template")) for record in records)
    profiles = profiles.query("stage == 'cleaned'").reset_index()
    empty = profiles["mean"].isna().groupby(profiles["bundle"].astype(str)).mean()
    columns = ["found", "precision", "coverage", "within", "between", "gap"]
    table = pd.DataFrame({name: summary(own) for name, own in rows.groupby("bundle")}).T[columns]
    show(table.assign(found=table["found"] * len(records), empty_nodes=empty), 2)
    n_found = rows.groupby("bundle")["found"].sum()
    fewest = n_found.groupby(n_found.index.str.replace("_[lr]$", "", regex=True)).transform("min")
    steady = rows[rows["bundle"].map(fewest) >= len(records) - 1]
    sets = {"all": rows, "found on both sides in all scans but one": steady}
    show(pd.DataFrame({name: summary(own) for name, own in sets.items()}).T[columns])
    verdicts = pd.DataFrame(
        {"pair": name, "verdict": record.verdicts("template")[name]["Verdict"]}
        for record in records
        for name in pairs
    )
    show(pd.crosstab(verdicts["pair"], verdicts["verdict"], margins=True))


def cost() -> None:
    """Beside one bundle of the atlas, from scratch but for the cache of courses."""
    tracts, own, seconds = protocols(), FOLDER / "own.tsv", {}
    own.write_text("bundle,role,region\nown,start,parcellation:1024\nown,end,parcellation:16\n")
    plain, parcels = "--no-fill --nprocs 1 --bundles", data("templates/MNI152_aparc+aseg.nii.gz")
    (no_fod := FOLDER / "filter.json").write_text('{"ignore": "*-fod_*"}')
    one = options_for({"x_af_l": tracts["x_af_l"]}, "one")
    runs = {
        "none": plain,
        "one": one,
        "twenty": options_for(tracts, "twenty"),
        "parcellation: none": f"--parcellation {parcels} {plain}",
        "parcellation: one": f"--parcellation {parcels} --regions {own} {plain} own",
        "no FOD: none": f"--bids-filter-file {no_fod} {plain}",
        "no FOD: one": f"--bids-filter-file {no_fod} {one}",
    }
    for name, options in [*runs.items()] * 2:
        shutil.rmtree(FOLDER / "cost", ignore_errors=True)
        words = f"--participant-label canon --session-label 1 {options} CST_L"
        spent = participant(thinned_rescans(), FOLDER / "cost", words).cpu_seconds
        seconds[name] = min(spent, seconds.get(name, np.inf))
    show(pd.Series(seconds, name="CPU s"), 1)


if __name__ == "__main__":
    for chosen in sys.argv[1:] or ("accuracy", "cost"):
        {"accuracy": accuracy, "cost": cost}[chosen]()
