"""Scoring every streamline with the network that imitates randomized SIFT."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from nipype.interfaces.base import File

from tractrel.derivatives.records import Provenance
from tractrel.engine.step import Facts, Outcome, Step, StepInputs
from tractrel.errors import concerning
from tractrel.geometry.resampling import resample
from tractrel.io.itk_transforms import read_warp
from tractrel.io.streamlines.files import read_blocks
from tractrel.io.weights import read_weights
from tractrel.steps.filter.science import votes
from tractrel.steps.filter.scores import (
    ScoreOutputs,
    describe_filter,
    usable_lengths_mm,
    write_scores,
)


def classifier_inputs(
    tractogram: Path, to_template: Path
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Block by block, the streamlines as the classifier sees them, and their lengths."""
    from tractrel.networks.classifier import N_POINTS

    warp = read_warp(to_template)
    for block in read_blocks(tractogram):
        lines = np.nan_to_num(resample(block, N_POINTS))
        moved = warp.move_points(lines.reshape(-1, 3)).reshape(lines.shape)
        yield moved, usable_lengths_mm(block)


class ClassifyInputs(StepInputs):
    tractogram = File(mandatory=True, desc="whole-brain, in the scan's space")
    to_template = File(mandatory=True, desc="ITK transform that moves points to the template")
    classifier = File(mandatory=True, desc="weights from `tractrel-tools classifier`")


class Classify(Step):
    activity = "scoring plausibility"
    input_spec = ClassifyInputs
    output_spec = ScoreOutputs

    def describe(self, provenance: Provenance, facts: Facts) -> Iterator[str]:
        return describe_filter(provenance, "a classifier trained on randomized SIFT (after")

    def perform(self, inputs: ClassifyInputs, folder: Path) -> Outcome:
        from tractrel.networks.classifier import KIND, load_classifier

        weights = read_weights(inputs.classifier, KIND)
        with concerning(inputs.classifier):
            network = load_classifier(weights)
        scored = [
            (network.probabilities(lines), lengths)
            for lines, lengths in classifier_inputs(inputs.tractogram, inputs.to_template)
        ]
        probabilities, lengths_mm = map(np.concatenate, zip(*scored, strict=True))
        names = weights.config["Classes"]
        classes = np.array([votes.CLASSES.index(name) for name in names])[
            probabilities.argmax(axis=1)
        ]
        details = {
            f"probability_{name}": probabilities[:, place].round(4)
            for place, name in enumerate(names)
        }
        made = write_scores(
            folder, lengths_mm, (1 - probabilities[:, 0]).round(4), classes, details
        )
        return Outcome(made, {"Method": "classifier", "Classes": names})
