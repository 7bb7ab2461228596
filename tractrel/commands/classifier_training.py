"""Training the plausibility classifier on output folders in which randomized SIFT ran."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from tractrel.derivatives.input_stamps import input_path
from tractrel.derivatives.records import Record, read_records
from tractrel.errors import BadDataError, CannotWriteError, MissingInputError
from tractrel.io.streamlines.vtk import with_axes
from tractrel.io.tables.tsv import read_table
from tractrel.io.weights import write_weights
from tractrel.runtime.progress import log
from tractrel.runtime.seeds import named_rng
from tractrel.steps.filter.classify import classifier_inputs
from tractrel.steps.filter.science.learning import Examples, train_classifier
from tractrel.steps.filter.science.votes import CLASSES

_MAX_EXAMPLES = 2_000_000


def read_examples(record: Record, share_of: int, seed: int) -> Examples:
    """At most `share_of` of one scan's streamlines."""
    folder, outputs = record.path.parent, record.outputs
    tractogram = record.file("tractogram") or input_path(record, "tractogram")
    named = read_table(folder / outputs["plausibility:streamlines"])["class"]
    classes = named.map({name: index for index, name in enumerate(CLASSES)}).to_numpy(float)
    chosen = np.isfinite(classes) & (
        named_rng(seed, record.scan.stem).random(len(classes)) < share_of / len(classes)
    )
    parts, first = [], 0
    with with_axes({str(tractogram): record.facts("plausibility").get("VtkAxes", "")}):
        for lines, lengths in classifier_inputs(tractogram, folder / outputs["to_template"]):
            here = np.flatnonzero(chosen[first : first + len(lines)])
            parts.append((lines[here], lengths[here]))
            first += len(lines)
    if first != len(classes):
        raise BadDataError(
            f"{tractogram}: has changed since randomized SIFT ran on it. Run it again."
        )
    lines, lengths = map(np.concatenate, zip(*parts, strict=True))
    return Examples(
        lines, lengths, classes[chosen].astype(int), np.full(len(lines), record.scan.subject)
    )


def run_classifier_training(
    folders: Sequence[Path], target: Path, n_classes: int, steps: int, seed: int
) -> None:
    """Train on `steps` batches from the scans in `folders`, and write the weights to `target`."""
    if target.exists():
        raise CannotWriteError(f"{target}: exists already. Name a new file.")
    records = [
        record
        for folder in folders
        for record in read_records(folder)
        if record.state == "done" and record.facts("plausibility").get("Method") == "rsift"
        if record.file("plausibility:streamlines")
    ]
    if not records:
        raise MissingInputError(
            f"{folders[0]}: holds no scan with randomized SIFT's votes. Run the "
            "participant level with --plausibility rsift, and without --level minimal."
        )
    scans = [vars(read_examples(record, _MAX_EXAMPLES // len(records), seed)) for record in records]
    examples = Examples(**{key: np.concatenate([scan[key] for scan in scans]) for key in scans[0]})
    write_weights(target, train_classifier(examples, n_classes, steps, seed))
    log.info("Done. Use it with --plausibility classifier --classifier %s", target)
