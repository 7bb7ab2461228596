"""Agreement and ICCs on the real rescans, with default settings."""

from benchmarks.common import BIN, RESCAN, TWENTY, data, group_table, rescan_file, run, show
from tractrel.derivatives.records import read_records

rescan_file("sub-canon_ses-1", "record.json")
run(BIN / "tractrel", data("rescan"), RESCAN, "group")
pairs = group_table(RESCAN, "pairs")
twenty = pairs[pairs["bundle"].isin(TWENTY)]
first_two = twenty.query("pair == 'within' and session_id_b == 'ses-2'")
show(
    first_two.groupby(["stage", "participant_id_a"], sort=False)[
        ["dice", "wdsc_counts", "density_correlation"]
    ].mean()
)

reliability = group_table(RESCAN, "reliability").pivot(
    index=["stage", "bundle"], columns="measure", values="estimate"
)
reliability["within above between"] = reliability["wdsc_within_minus_between"] > 0
columns = [
    "wdsc_within",
    "wdsc_between",
    "wdsc_split_half",
    "within above between",
    "icc_a1_fa",
    "icc_a1_volume",
]
# With four people, one bundle's ICC can lie far below zero.
averages = {name: "median" if name.startswith("icc") else "mean" for name in columns}
show(reliability.query("bundle in @TWENTY").groupby("stage").agg(averages))
show(reliability.groupby("stage").agg(averages))
for record in read_records(RESCAN):
    print(
        record.scan.stem,
        record.facts("register")["Score"],
        {step: facts["Seconds"] for step, facts in record.content["Steps"].items()},
    )
