"""Scoring every streamline with the network that imitates randomized SIFT."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from tractrel.errors import concerning
from tractrel.geometry.resampling import resample
from tractrel.io.itk_transforms import read_warp
from tractrel.io.streamline_files import read_blocks
from tractrel.io.weights import read_weights
from tractrel.plausibility import votes
from tractrel.workflows.plausibility_scores import usable_lengths_mm, write_scores
from tractrel.workflows.step import MODEL, Files, Outcome, Step


def classifier_inputs(files: Files) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Block by block, the streamlines as the classifier sees them, and their lengths."""
    from tractrel.networks.classifier import N_POINTS

    to_template = read_warp(files["to_template"])
    for block in read_blocks(files["tractogram"]):
        lines = np.nan_to_num(resample(block, N_POINTS))
        yield (
            to_template.move_points(lines.reshape(-1, 3)).reshape(lines.shape),
            usable_lengths_mm(block),
        )


@dataclass(frozen=True)
class Classify(Step):
    activity = "scoring plausibility"

    def run(self, files: Files, folder: Path) -> Outcome:
        from tractrel.networks.classifier import KIND, load_classifier

        path = files[f"{MODEL}classifier"]
        weights = read_weights(path, KIND)
        with concerning(path):
            network = load_classifier(weights)
        scored = [
            (network.probabilities(lines), lengths) for lines, lengths in classifier_inputs(files)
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
        return Outcome(
            made | {f"{MODEL}classifier": path}, {"Method": "classifier", "Classes": names}
        )
