"""Store what a release writes and offers, so that every later one is tested against it.

Run it in a checkout of the release, with MRtrix3 installed. SCRATCH is a new folder, whose path
the stored records will quote:

    python -m tests.data.store_release SCRATCH tests/data/VERSION
"""

import json
import shutil
import sys
import tarfile
from pathlib import Path

from tractrel.runtime.environment import configure_libraries

configure_libraries()

from tests import helpers, released  # noqa: E402


def must(result):
    assert result.code == 0, result.err


def write_formats(root):
    """Gives the names and columns of the outputs, by the run that wrote them."""
    bids, atlas, parcels = released.write_inputs(root), root / "atlas", root / "aparc.nii.gz"
    must(helpers.tools("atlas", "import", helpers.write_small_atlas(root / "small"), atlas))
    must(helpers.tools("atlas", "train", atlas, "--steps", 200))
    must(helpers.tools("atlas", "calibrate", atlas))
    dfc = (
        "--method",
        "dfc",
        "--clusters",
        2,
        "--steps",
        100,
        "--participant-label",
        "a",
        "b",
        *released.TRUST,
    )
    must(helpers.tools("atlas", "cluster", bids, root / "clusters", *dfc, "-w", root / "work"))

    outputs = {"both levels": released.run_both_levels(bids, root / "results", atlas, parcels)}
    outputs["meta"] = write_second_site(bids, root)
    outputs["rsift"] = released.run_filtered(bids, root / "rsift", atlas, *released.RSIFT)
    must(helpers.tools("classifier", root / "rsift", root / "classifier.npz", "--steps", 50))
    outputs["classifier"] = released.run_filtered(
        bids, root / "classified", atlas, *released.classifier_options(root)
    )
    must(released.run_dfc(bids, root / "clustered", root / "clusters"))
    return outputs


def write_second_site(bids, root):
    """The summary of the same scans with other ages, so that there are two to pool."""
    copy, people = shutil.copytree(root / "results", root / "copy"), root / "older.tsv"
    people.write_text("participant_id\tage\na\t72\nb\t48\nc\t63\n")
    must(helpers.tractrel(bids, copy, "group", "--test", "age", "--participants", people))
    shutil.copytree(copy / "group/summary", root / "summary")
    return released.run_meta(root / "pooled", root / "results", root / "summary")


def worth_keeping(entry):
    """Pages are large, and no release reads them."""
    entry.uname = entry.gname = ""
    return None if entry.name.endswith(("logs/work", ".lock", ".html")) else entry


def main(scratch, target):
    promises = released.interface() | {"outputs": write_formats(scratch)}
    target.mkdir(parents=True)
    (target / "promises.json").write_text(json.dumps(promises, indent=1) + "\n")
    kept = ("bids", "aparc.nii.gz", "atlas", "clusters", "classifier.npz", "results", "summary")
    with tarfile.open(target / "formats.tar.xz", "w:xz", preset=9) as archive:
        for name in kept:
            archive.add(scratch / name, name, filter=worth_keeping)
        # What the other weights gave, to compare with.
        for pattern in ("classified/sub-*/*/*/*streamlines_*.tsv", "clustered/sub-*/*/*/*.trx"):
            for path in scratch.glob(pattern):
                archive.add(path, path.relative_to(scratch), filter=worth_keeping)
    shutil.rmtree(scratch)


if __name__ == "__main__":
    main(*(Path(word).absolute() for word in sys.argv[1:]))
