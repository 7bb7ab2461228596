"""Fill the image's read-only cache: template, compiled kernels and (given 1) the atlas.

The template and the atlas may be passed on only with their notices, so those go in too.
"""

import os
import platform
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from tractrel.runtime.environment import (
    BAKED_CACHE,
    BAKED_CPU,
    BAKED_KERNELS,
    configure_libraries,
)

QSIPREP_SPACE = "MNI152NLin2009cAsym"
DOCUMENTS = Path(sys.prefix, "share/doc/tractrel")
ONE_BUNDLE = ("--bundles", "AF_L", "--fill-candidates", 100)


def run(command: str, *words: object) -> None:
    subprocess.run([Path(sys.executable).with_name(command), *map(str, words)], check=True)


def fetch_atlas(bids: Path, out: Path) -> None:
    """With QSIPrep's template, and the atlas in it, for nodes without a network."""
    run("tractrel-tools", "atlas", "fetch", "hcp842")
    run("tractrel-tools", "atlas", "train", "hcp842")
    one_scan = ("--participant-label", "01", "--session-label", 1, "--no-fill")
    run("tractrel", bids, out, "participant", "--space", QSIPREP_SPACE, *ONE_BUNDLE, *one_scan)


def add_series(bids: Path) -> list[str]:
    """People with DWI: in both voxel orders, and raw with two shells. Gives their labels."""
    configure_libraries()  # Numba may be imported only now that its cache is set
    import numpy as np

    from tractrel.atlas.spaces import DEFAULT_SPACE, read_template, template_folder
    from tractrel.demo import diffusion, simulation
    from tractrel.geometry.volume import Volume

    rng, template = np.random.default_rng(0), read_template(template_folder(DEFAULT_SPACE))
    visit = simulation.draw_visit(simulation.draw_person(template, rng), template, rng)
    image, *table = diffusion.simulate_dwi(visit, rng, 16)
    mirrored = Volume(image.data[::-1], image.affine @ np.diag([-1, 1, 1, 1]))
    mirrored.affine[:3, 3] += (len(image.data) - 1) * image.affine[:3, 0]
    for label, series in (("ras", image), ("las", mirrored)):
        diffusion.write_series(bids / f"sub-{label}/dwi/sub-{label}_desc-preproc", series, *table)
    raw = diffusion.simulate_dwi(visit, rng, 16, shells=(1000, 2000))
    diffusion.write_series(bids / "sub-raw/dwi/sub-raw", *raw)
    return ["ras", "las", "raw"]


def compile_kernels(bids: Path, scratch: Path) -> None:
    """Small runs on the demo in `bids` compile every kernel for the types that it really gets."""
    run("tractrel-tools", "atlas", "train", bids / "sourcedata/demo", "--steps", 20)
    options = ("--atlas", bids / "sourcedata/demo", *ONE_BUNDLE)
    start = ("tractrel", bids, scratch / "from-tractograms")
    run(*start, "participant", "--labeler", "template", "fiesta", *options)
    run(*start, "group", "--test", "age")
    chosen = ("--participant-label", *add_series(bids), "--n-streamlines", 1000)
    run("tractrel", bids, scratch / "from-dwi", "participant", *chosen, *options)


def main() -> None:
    DOCUMENTS.mkdir(parents=True)
    for name in ("LICENSE", "NOTICES.txt"):
        shutil.copy(Path(__file__).with_name(name), DOCUMENTS)
    BAKED_KERNELS.mkdir(parents=True)
    BAKED_CPU.write_text("x86-64-v3" if platform.machine() == "x86_64" else "generic")
    with tempfile.TemporaryDirectory() as scratch:
        os.environ.update(
            TRACTREL_CACHE=str(BAKED_CACHE),
            DIPY_HOME=scratch,
            TEMPLATEFLOW_HOME=scratch,
            NUMBA_CACHE_DIR=str(BAKED_KERNELS),
        )
        run("tractrel-tools", "demo", bids := Path(scratch, "bids"), "--people", 3)
        if sys.argv[1] == "1":
            fetch_atlas(bids, Path(scratch, "carried"))
        os.environ["TRACTREL_CACHE"] = str(Path(scratch, "cache"))  # the demo's atlas stays out
        compile_kernels(bids, Path(scratch))


if __name__ == "__main__":
    main()
