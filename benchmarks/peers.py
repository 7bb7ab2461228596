"""tractrel against BundleSeg and RecoBundles, on the same tractograms and twenty atlas bundles.

Usage: python -m benchmarks.peers SCILPY_ENVIRONMENT

Every tool gets one CPU and a tractogram in template space, and writes bundles to disk. Finished
runs are kept in the benchmark folder, so that an interrupted benchmark resumes.
"""

import json
import shutil
import sys
from pathlib import Path

import numpy as np
import pandas as pd

import tractrel
from benchmarks.common import BIN, MNI, TWENTY, WORK, data, in_template, run, show
from tests.helpers import describe
from tractrel.atlas.resolve import resolve_atlas
from tractrel.atlas.spaces import read_template, template_folder
from tractrel.demo import anatomy, simulation
from tractrel.geometry.streamlines import Streamlines
from tractrel.io.bundle_files import BundleFile
from tractrel.io.files import link_file, write_json
from tractrel.io.streamline_files import read_streamlines, write_streamlines

HERE, FOLDER = Path(__file__).parent, WORK / "peers"
SCANS = ("sub-canon_ses-1", "sub-canon_ses-2", "sub-toshiba_ses-1")
N_STREAMLINES = 100_000
# The Classifyber authors' bundles that HCP842 has too. Their others count as background.
COUNTERPARTS = {
    "Cingulum_Cingulate": "C",
    "Cingulum_Hippocampus": "C",
    "ILF": "ILF",
    "Uncinate": "UF",
    "MdLF-SPL": "MdLF",
    "MdLF-Ang": "MdLF",
}
Case = tuple[Streamlines, np.ndarray | None, str]  # streamlines, their true bundles, the atlas


def one_person(background: Streamlines) -> tuple[Streamlines, np.ndarray]:
    """Labelled bundles among real streamlines that lie over 12 mm from the bundles that count."""
    parts, names = [], []
    for path in sorted(data("one-person-bundles").glob("*.trk")):
        side, _, name = path.stem.partition("_")
        parts.append(read_streamlines(path))
        names += [f"{COUNTERPARTS[name]}_{side[0]}" if name in COUNTERPARTS else ""] * len(
            parts[-1]
        )
    labelled, truth = Streamlines.concatenate(parts), np.array(names)
    far = background[tractrel.nearest_streamlines(background, labelled[truth != ""], 12)[0] < 0]
    return Streamlines.concatenate([labelled, far]), np.r_[truth, [""] * len(far)]


def prepare() -> dict[str, Case]:
    template, rng = read_template(template_folder(MNI)), np.random.default_rng(0)
    hcp842, grid = resolve_atlas(str(data("atlases/hcp842"))), template.mask.grid
    atlases = {
        "twenty": {name: hcp842.bundle(name)[:1000] for name in TWENTY},
        "simulated": {
            name: Streamlines.of(anatomy.draw_bundle(course, 400, rng))
            for name, course in anatomy.COURSES.items()
        },
    }
    for atlas, bundles in atlases.items():
        for name, lines in bundles.items():
            write_streamlines(FOLDER / atlas / "model" / f"{name}.trk", lines, grid)
        write_json(FOLDER / f"{atlas}.json", {f"{name}.trk": 8 for name in bundles})
    np.savetxt(FOLDER / "identity.txt", np.eye(4))
    cases: dict[str, Case] = {
        scan: (in_template(scan, N_STREAMLINES), None, "twenty") for scan in SCANS
    }
    cases["one-person"] = (*one_person(cases[SCANS[0]][0][:20_000]), "twenty")
    visit = simulation.draw_visit(simulation.draw_person(template, rng), template, rng)
    cases["simulated"] = (
        visit.registration.to_template.move(visit.streamlines),
        np.where(np.isin(visit.truth, ["stray", "background"]), "", visit.truth),
        "simulated",
    )
    box = template.mask.grid.around(np.array([[-120] * 3, [120] * 3]), 2)
    for case, (lines, _, _) in cases.items():
        write_streamlines(FOLDER / f"{case}.trk", lines, box)
    return cases


def command(tool: str, source: Path, atlas: str, out: Path) -> list[object]:
    peers, models = Path(sys.argv[1]).absolute() / "bin", FOLDER / atlas
    if tool == "BundleSeg":
        return [
            peers / "scil_tractogram_segment_with_bundleseg",
            source,
            FOLDER / f"{atlas}.json",
            models,
            FOLDER / "identity.txt",
            "--out_dir",
            out,
            "--processes",
            1,
        ]
    if tool == "RecoBundles":
        return [peers / "python", HERE / "run_recobundles.py", source, models / "model", out]
    if tool.startswith("tractrel"):
        return [BIN / "python", HERE / "run_labelling.py", source, models, out]
    bids = describe(out.with_name(f"{out.name}-bids"))
    link_file(source, bids / f"sub-a/dwi/sub-a_space-{MNI}_tractogram.trk")
    labeler = "fiesta" if "fiesta" in tool else "template"
    return [
        BIN / "tractrel",
        bids,
        out,
        "participant",
        "--atlas",
        models,
        "--no-fill",
        "--nprocs",
        1,
        "--labeler",
        labeler,
    ]


def segment(tool: str, case: str, atlas: str) -> tuple[dict[str, Streamlines], list[float]]:
    out = FOLDER / "results" / tool.replace(" ", "-") / case
    if not (out / "cost.json").exists():
        shutil.rmtree(out, ignore_errors=True)
        out.parent.mkdir(parents=True, exist_ok=True)
        write_json(out / "cost.json", run(*command(tool, FOLDER / f"{case}.trk", atlas, out)))
    names = [path.stem for path in sorted((FOLDER / atlas / "model").glob("*.trk"))]
    if ours := [*out.glob("labelled.trx"), *out.glob("sub-a/dwi/sub-a_atlas*cleaned*.trx")]:
        bundles = {name: BundleFile(ours[0]).read(name).streamlines for name in names}
    else:
        bundles = {
            name: Streamlines.concatenate(map(read_streamlines, out.glob(f"{name}.trk")))
            for name in names
        }
    return bundles, json.loads((out / "cost.json").read_text())


def mean_f1(bundles: dict[str, Streamlines], streamlines: Streamlines, truth: np.ndarray) -> float:
    scores = []
    for name in sorted(set(truth) - {""}):
        right = (
            tractrel.nearest_streamlines(bundles[name], streamlines[truth == name], 0.05)[0] >= 0
        ).sum()
        scores.append(2 * right / (len(bundles[name]) + (truth == name).sum()))
    return float(np.mean(scores))


def mean_wdsc(a: dict[str, Streamlines], b: dict[str, Streamlines]) -> float:
    return float(
        np.nan_to_num([tractrel.compare_bundles(a[name], b[name])["wdsc"] for name in a]).mean()
    )


if __name__ == "__main__":
    cases, rows = prepare(), {}
    for atlas in ("twenty", "simulated"):  # preparing and training happen once, and are not timed
        if not resolve_atlas(str(FOLDER / atlas)).extra("autoencoder.npz"):
            run(BIN / "tractrel-tools", "atlas", "train", FOLDER / atlas)
    for tool in sys.argv[2:] or (
        "tractrel labelling",
        "whole run template",
        "whole run fiesta",
        "BundleSeg",
        "RecoBundles",
    ):
        found, costs = zip(
            *(segment(tool, case, atlas) for case, (_, _, atlas) in cases.items()), strict=True
        )
        rows[tool] = {
            "seconds": np.mean(costs[:3], axis=0)[0],
            "peak GB": np.max(costs[:3], axis=0)[1],
            "wdsc within": mean_wdsc(found[0], found[1]),
            "wdsc between": (mean_wdsc(found[0], found[2]) + mean_wdsc(found[1], found[2])) / 2,
            "F1 one person": mean_f1(found[3], *cases["one-person"][:2]),
            "F1 simulated": mean_f1(found[4], *cases["simulated"][:2]),
        }
    show(pd.DataFrame(rows).T)
