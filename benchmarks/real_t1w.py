"""One real scan, registered through its T1w with the scalp, against the same from FA alone."""

import json

import pandas as pd

from benchmarks.common import TWENTY, WORK, data, participant, show
from tests.helpers import table
from tractrel.derivatives.records import read_records

folder, registrations, bundles, profiles = WORK / "real-t1w", {}, {}, {}
folder.mkdir(parents=True, exist_ok=True)
(folder / "no-t1w.json").write_text(json.dumps({"ignore": ["anat"]}))
options = (
    f"--participant-label still --bundles {' '.join(TWENTY)} --n-streamlines 20000 "
    f"--no-clean --no-fill --work-dir {folder / 'work'}"
)
for way, more in {"t1w": "", "fa": f"--bids-filter-file {folder / 'no-t1w.json'}"}.items():
    participant(data("two-mm"), folder / way, f"{options} {more}")
    (record,) = read_records(folder / way)
    bundles[way] = table(record.file("bundles:template")).set_index("bundle")
    nodes = table(record.file("profiles:template")).query("scalar == 'fa'")
    profiles[way] = nodes.set_index(["bundle", "node"])["mean"]
    facts = record.facts("register") | {"Found": (bundles[way]["verdict"] == "found").sum()}
    registrations[way] = {key: facts[key] for key in ("Method", "Score", "Overlap", "Found")}

differences = pd.DataFrame(
    {
        "FA at a node": (profiles["t1w"] - profiles["fa"]).abs().groupby("bundle").mean(),
        "volume": (bundles["t1w"]["volume_mm3"] / bundles["fa"]["volume_mm3"] - 1).abs(),
    }
)
show(pd.DataFrame(registrations).T)
show(differences.agg(["mean", "max"]))
