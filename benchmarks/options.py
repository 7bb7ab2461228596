"""What the main options do to accuracy and reliability, on the held-out scans."""

import pandas as pd

from benchmarks.anatomy import scores, summary
from benchmarks.common import TWENTY, WORK, data, participant, show
from tractrel.derivatives.records import read_records

COMMON = f"--participant-label sagittal xa30 --bundles {' '.join(TWENTY)}"
SETTINGS = {
    "": ("labelled", "cleaned", "filled"),
    "--labeler fiesta --no-fill": ("cleaned",),
    "--threshold-scale 0.8 --no-fill": ("cleaned",),
    "--threshold-scale 1.2 --no-fill": ("cleaned",),
    "--track-bundles never --no-fill": ("cleaned",),
    "--no-anatomy --no-fill": ("cleaned",),
}

rows, out = {}, WORK / "options"
for options, stages in SETTINGS.items():
    participant(data("rescan"), out, f"{COMMON} {options} --replace")
    labeler = "fiesta" if "fiesta" in options else "template"
    for stage in stages:
        rows[options or "default", stage] = summary(scores(read_records(out), stage, labeler))
show(pd.DataFrame(rows).T)
