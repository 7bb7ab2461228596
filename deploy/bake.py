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

from tractrel.runtime.environment import BAKED_CACHE, BAKED_CPU, BAKED_KERNELS

QSIPREP_SPACE = "MNI152NLin2009cAsym"
DOCUMENTS = Path(sys.prefix, "share/doc/tractrel")
ONE_SCAN = ("--participant-label", "01", "--session-label", 1, "--no-fill")


def run(command: str, *words: object) -> None:
    subprocess.run([Path(sys.executable).with_name(command), *map(str, words)], check=True)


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
    bids, out = Path(scratch, "bids"), Path(scratch, "out")
    run("tractrel-tools", "demo", bids, "--people", 2)
    if sys.argv[1] == "1":
        run("tractrel-tools", "atlas", "fetch", "hcp842")
        run("tractrel-tools", "atlas", "train", "hcp842")
        # This caches QSIPrep's template, and the atlas in it, for nodes without a network.
        run(
            "tractrel",
            bids,
            Path(scratch, "carried"),
            "participant",
            "--space",
            QSIPREP_SPACE,
            "--bundles",
            "AF_L",
            *ONE_SCAN,
        )

    # A small run compiles every kernel for the types that it really gets.
    os.environ["TRACTREL_CACHE"] = str(Path(scratch, "cache"))
    run("tractrel-tools", "atlas", "train", bids / "sourcedata/demo", "--steps", 20)
    options = ("--atlas", bids / "sourcedata/demo", "--bundles", "AF_L", "--fill-candidates", 100)
    run(
        "tractrel",
        bids,
        out,
        "participant",
        "--session-label",
        1,
        "--labeler",
        "template",
        "fiesta",
        *options,
    )
    run("tractrel", bids, out, "group", "--test", "age")

    # Those for DWI too. Numba may be imported only now that its cache is set.
    import numpy as np

    from tractrel.runtime.environment import configure_libraries

    configure_libraries()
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
    # A raw series is corrected, and its two shells get kurtosis and free water.
    raw = diffusion.simulate_dwi(visit, rng, 16, shells=(1000, 2000))
    diffusion.write_series(bids / "sub-raw/dwi/sub-raw", *raw)
    chosen = ("--participant-label", "ras", "las", "raw", "--n-streamlines", 1000)
    run("tractrel", bids, Path(scratch, "from-dwi"), "participant", *chosen, *options)
