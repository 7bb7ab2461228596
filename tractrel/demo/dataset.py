"""The simulated cohort as a BIDS dataset, with its atlas and its truth under `sourcedata/`."""

from pathlib import Path

import pandas as pd

from tractrel.atlas.spaces import DEFAULT_SPACE, read_template, template_folder
from tractrel.demo import simulation
from tractrel.demo.anatomy import COURSES, draw_bundle
from tractrel.geometry.streamlines import Streamlines
from tractrel.inputs.bids.scan import ScanId
from tractrel.io.files import atomic_folder, write_json
from tractrel.io.images import write_volume
from tractrel.io.itk_transforms import write_warp
from tractrel.io.streamlines.files import write_streamlines
from tractrel.io.tables.tsv import write_table
from tractrel.runtime.progress import with_progress
from tractrel.runtime.seeds import named_rng
from tractrel.runtime.threads import thread_map
from tractrel.version import __version__

ATLAS = Path("sourcedata/demo")
TRUTH = Path("sourcedata/truth")
_ATLAS_STREAMLINES = 400


def write_demo(out_dir: Path, n_people: int, seed: int) -> None:
    """A simulated BIDS study of patients and controls, with its atlas."""
    template = read_template(template_folder(DEFAULT_SPACE))
    labels = [f"{number:02}" for number in range(1, n_people + 1)]
    groups = {label: ("control", "patient")[place % 2] for place, label in enumerate(labels)}
    with atomic_folder(out_dir) as root:

        def write_person(label: str) -> None:
            rng = named_rng(seed, "person", label)
            person = simulation.draw_person(template, rng, has_effect=groups[label] == "patient")
            for session in ("1", "2"):
                tilt = simulation.MAX_TILT_DEGREES if (label, session) == ("01", "2") else None
                write_visit(
                    root, ScanId(label, session), simulation.draw_visit(person, template, rng, tilt)
                )

        for _ in with_progress(thread_map(write_person, labels), "simulating people", n_people):
            pass
        write_atlas_bundles(root / ATLAS, seed)
        people = {
            "participant_id": [f"sub-{label}" for label in labels],
            "group": list(groups.values()),
            "age": named_rng(seed, "age").integers(20, 70, n_people),
        }
        write_table(root / "participants.tsv", pd.DataFrame(people))
        effect = {
            "Bundle": simulation.EFFECT_BUNDLE,
            "Span": simulation.EFFECT_SPAN,
            "FA": simulation.EFFECT_FA,
        }
        write_json(root / TRUTH / "effect.json", effect | {"Group": "patient"})
        write_json(
            root / "dataset_description.json",
            {
                "Name": "Simulated cohort",
                "BIDSVersion": "1.10.0",
                "DatasetType": "derivative",
                "GeneratedBy": [{"Name": "tractrel-tools demo", "Version": __version__}],
            },
        )


def write_atlas_bundles(folder: Path, seed: int) -> Path:
    grid = read_template(template_folder(DEFAULT_SPACE)).mask.grid
    for name, course in COURSES.items():
        lines = draw_bundle(course, _ATLAS_STREAMLINES, named_rng(seed, "atlas", name))
        write_streamlines(folder / f"{name}.trk", Streamlines.of(lines), grid)
    return folder


def write_visit(root: Path, scan: ScanId, visit: simulation.Visit) -> None:
    stem, truth = root / scan.folder / scan.stem, root / TRUTH / scan.stem
    write_streamlines(
        Path(f"{stem}_tract-wholebrain_tractogram.trx"), visit.streamlines, visit.fa.grid
    )
    for name, image in (("fa", visit.fa), ("md", visit.md)):
        write_volume(Path(f"{stem}_model-tensor_param-{name}_dwimap.nii.gz"), image)
    write_volume(Path(f"{stem}_model-csd_param-peaks_dwimap.nii.gz"), visit.peaks)
    write_table(Path(f"{truth}_labels.tsv"), pd.DataFrame({"bundle": visit.truth}))
    write_json(Path(f"{truth}_fa.json"), visit.true_fa)
    write_warp(
        Path(f"{truth}_from-{DEFAULT_SPACE}_to-dwi_mode-image_xfm.h5"),
        visit.registration.to_template,
    )
