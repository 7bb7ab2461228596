"""Running each tool on a tractogram in template space, and reading the bundles that it wrote."""

import json
import shutil
from collections.abc import Callable
from pathlib import Path

import numpy as np

from benchmarks.cases import Bundles
from benchmarks.common import BIN, ENVIRONMENTS, MNI, ONE_CPU, SCRIPTS, WORK, Cost, run
from tests.helpers import describe
from tractrel.geometry.streamlines import Streamlines
from tractrel.geometry.volume import Grid
from tractrel.io.files import file_digest, link_file, write_json
from tractrel.io.streamlines.bundle_files import BundleFile
from tractrel.io.streamlines.files import read_streamlines, write_streamlines

FOLDER = WORK / "peers"
_GRID = Grid.around(np.array([[-120] * 3, [120] * 3]), voxel_mm=2)
# 8 mm is the default of its `recognize`. 12 mm, about our own radii, shows what width alone gains.
_BUNDLESEG_MM = {"BundleSeg": 8, "BundleSeg, 12 mm": 12}
_OUR_OPTIONS = {
    "tractrel, template": ("--track-bundles", "never"),
    "tractrel, fiesta": ("--track-bundles", "never", "--labeler", "fiesta"),
    "tractrel, no anatomy": ("--no-anatomy",),
}
OURS = ("tractrel, labelling", *_OUR_OPTIONS)


def store_tractogram(name: str, make: Callable[[], Streamlines]) -> Path:
    """Made once, so that every tool reads the same file."""
    if not (path := FOLDER / f"{name}.trk").exists():
        lines = make()  # BundleSeg refuses any that leave the grid, as some in a neck do
        write_streamlines(path, lines[~lines.any_point(~_GRID.contains(lines.points))], _GRID)
    return path


def store_models(name: str, bundles: Bundles) -> Path:
    for bundle, streamlines in bundles.items():
        write_streamlines(FOLDER / name / "model" / f"{bundle}.trk", streamlines, _GRID)
    return FOLDER / name


def _names(models: Path) -> list[str]:
    return [path.stem for path in sorted(models.glob("model/*.trk"))]


def _command(tool: str, source: Path, models: Path, out: Path) -> list[object]:
    scilpy, pyafq = (ENVIRONMENTS / name / "bin" for name in ("scilpy", "pyafq"))
    if tool in _BUNDLESEG_MM:
        config, identity = out.with_name("config.json"), out.with_name("identity.txt")
        write_json(config, {f"{name}.trk": _BUNDLESEG_MM[tool] for name in _names(models)})
        np.savetxt(identity, np.eye(4))
        program = scilpy / "scil_tractogram_segment_with_bundleseg"
        return [program, source, config, models, identity, "--out_dir", out]
    if tool == "RecoBundles":
        return [scilpy / "python", SCRIPTS / "recobundles.py", source, models / "model", out]
    if tool == "pyAFQ":
        return [pyafq / "python", SCRIPTS / "pyafq.py", source, models / "model", out]
    if tool == "tractrel, labelling":
        return [BIN / "tractrel-tools", "label", source, out / "labelled.trx", "--atlas", models]
    bids = describe(out.with_name("bids"))
    link_file(source, bids / f"sub-a/dwi/sub-a_space-{MNI}_tractogram.trk")
    options = ["--atlas", models, "--no-fill", "--nprocs", 1, *_OUR_OPTIONS[tool]]
    return [BIN / "tractrel", bids, out, "participant", *options]


def segment(tool: str, source: Path, models: Path) -> tuple[Bundles, Cost]:
    """Peers take hours in all, so their finished runs on the same input are kept."""
    case = f"{source.stem}-{models.name}-{file_digest(source)[:8]}"
    folder = FOLDER / "results" / tool.replace(", ", "-").replace(" ", "") / case
    out, receipt = folder / "out", folder / "cost.json"
    if tool in OURS or not receipt.exists():
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir(parents=True)
        write_json(receipt, run(*ONE_CPU, *_command(tool, source, models, out)))
    if ours := [*out.glob("labelled.trx"), *out.glob("sub-a/dwi/sub-a_atlas*cleaned*.trx")]:
        file = BundleFile(ours[0])
        bundles = {name: file.read(name).streamlines for name in _names(models)}
    else:
        bundles = {
            name: Streamlines.concatenate(map(read_streamlines, out.glob(f"{name}.trk")))
            for name in _names(models)
        }
    return bundles, Cost(*json.loads(receipt.read_text()))
