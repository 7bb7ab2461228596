"""`tractrel-tools stats` on a table like pyAFQ's: 40 bundles, 100 nodes, FA and MD.

Usage: python -m benchmarks.biobank_table [N_PEOPLE...]
"""

import shutil
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import ndimage

from benchmarks.common import BIN, ONE_CPU, WORK, run
from tractrel.io.files import atomic_folder

N_BUNDLES, N_NODES = 40, 100
PLACES = [f"tract{bundle},{node}" for bundle in range(N_BUNDLES) for node in range(N_NODES)]
DECIMALS = np.array([f"{value / 1e5:.5f}" for value in range(100_000)], object)


def write_study(folder: Path, n_people: int) -> None:
    """Patients' FA is lower by half an SD on twenty nodes of the first bundle."""
    rng = np.random.default_rng(0)
    people = pd.DataFrame({"subjectID": range(n_people), "age": rng.integers(45, 80, n_people)})
    people["group"] = rng.choice(["control", "patient"], n_people)
    people.to_csv(folder / "people.csv", index=False)
    with (folder / "nodes.csv").open("w") as table:
        table.write("subjectID,tractID,nodeID,fa,md\n")
        for person, group in enumerate(people["group"]):
            noise = ndimage.gaussian_filter1d(rng.normal(size=(2, N_BUNDLES, N_NODES)), 3)
            values = 0.13 * noise + np.array([0.5, 0.7])[:, None, None]
            values[0, 0, 40:60] -= 0.02 * (group == "patient")
            fa, md = DECIMALS[(values.clip(0.01, 0.99) * 1e5).astype(int).reshape(2, -1)]
            rows = zip(PLACES, fa, md, strict=True)
            table.write(f"{person}," + f"\n{person},".join(map(",".join, rows)) + "\n")


for n_people in map(int, sys.argv[1:] or (500, 5000)):
    study = WORK / f"biobank{n_people}"
    if not study.exists():
        with atomic_folder(study) as draft:
            write_study(draft, n_people)
    shutil.rmtree(out := study / "stats", ignore_errors=True)
    model = "--participants", study / "people.csv", "--test", "group", "--covariates", "age"
    cost = run(*ONE_CPU, BIN / "tractrel-tools", "stats", study / "nodes.csv", out, *model)
    print(f"{n_people} people: {cost}", flush=True)
