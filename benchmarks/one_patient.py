"""Simulated patients among twenty controls, from their tractograms to `--controls`.

The people are those of the demo, with one scan each.

Usage: python -m benchmarks.one_patient
"""

from pathlib import Path

import pandas as pd

from benchmarks.common import BIN, WORK, group_table, run, show
from tests.helpers import describe
from tractrel.atlas.spaces import DEFAULT_SPACE, read_template, template_folder
from tractrel.demo import simulation
from tractrel.demo.dataset import ATLAS, write_atlas_bundles, write_visit
from tractrel.inputs.bids.scan import ScanId
from tractrel.io.files import atomic_folder
from tractrel.io.tables.tsv import write_table
from tractrel.runtime.seeds import named_rng

GROUPS = ["control"] * 20 + ["patient"] * 3
BIDS, OUT = WORK / "one-patient/bids", WORK / "one-patient/results"


def write_people(root: Path) -> None:
    template = read_template(template_folder(DEFAULT_SPACE))
    for label, group in enumerate(GROUPS):
        rng = named_rng(0, "one patient", str(label))
        person = simulation.draw_person(template, rng, has_effect=group == "patient")
        write_visit(root, ScanId(str(label), "1"), simulation.draw_visit(person, template, rng))
    write_atlas_bundles(root / ATLAS, 0)
    people = pd.DataFrame({"participant_id": range(len(GROUPS)), "group": GROUPS})
    write_table(describe(root) / "participants.tsv", people)


if not BIDS.exists():
    with atomic_folder(BIDS) as draft:
        write_people(draft)
run(BIN / "tractrel", BIDS, OUT, "participant", "--atlas", BIDS / ATLAS, "--no-fill")
run(BIN / "tractrel", BIDS, OUT, "group", "--controls", "group=control")
print(f"Planted: {simulation.EFFECT_FA} in FA on {simulation.EFFECT_SPAN} of AF_L")
show(group_table(OUT, "person_scores").query("p <= 0.05 or control == 0"))
show(group_table(OUT, "person_bundles").query("p_fwe <= 0.05"))
