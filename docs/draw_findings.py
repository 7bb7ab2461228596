"""Makes the manual's pictures of results, after the tutorial's test. Needs Chromium.

PYTHONPATH=. python docs/draw_findings.py demo-output/results docs
"""

import shutil
import sys
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure
from PIL import Image

from tests.browser import Browser

_FINDING = "group/figures/template_AF_L_fa_group-patient-control"
_SCANS = {"sub-01": ("a control", "#0072b2"), "sub-02": ("a patient", "#d55e00")}


def draw_profiles(results: Path, picture: Path) -> None:
    rows = pd.read_csv(results / "group/profiles.tsv", sep="\t").query(
        "bundle == 'AF_L' and scalar == 'fa' and stage == 'cleaned' and session_id == 'ses-1'"
    )
    figure = Figure(figsize=(6.4, 2.6), layout="constrained")
    axes = figure.subplots()
    for person, (name, colour) in _SCANS.items():
        node, mean, se = rows[rows["participant_id"] == person][["node", "mean", "se"]].T.to_numpy()
        axes.fill_between(node, mean - 1.96 * se, mean + 1.96 * se, color=colour, alpha=0.25, lw=0)
        axes.plot(node, mean, color=colour, label=f"one scan of {name}")
    axes.set(xlabel="Node along the left arcuate fasciculus", ylabel="FA, with its 95% band")
    axes.margins(x=0)
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False)
    figure.savefig(picture, dpi=100)


def draw(results: Path, docs: Path) -> None:
    shutil.copy(results / f"{_FINDING}_profile.svg", docs / "finding.svg")
    with Browser() as browser:  # the brain's SVG is half a megabyte
        browser.resize(1000, 1000)
        browser.driver.get((results / f"{_FINDING}_brain.svg").resolve().as_uri())
        browser.run("Object.assign(document.rootElement.style, {width: '670px', height: 'auto'})")
        browser.find("svg")[0].screenshot(str(docs / "finding-brain.png"))
    draw_profiles(results, docs / "profile.png")
    for path in (docs / "finding-brain.png", docs / "profile.png"):
        Image.open(path).convert("RGB").quantize(256, kmeans=1).save(path, optimize=True)


if __name__ == "__main__":
    draw(*map(Path, sys.argv[1:]))
