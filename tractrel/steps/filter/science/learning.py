"""Training the classifier on randomized SIFT's classes, with folds that do not leak."""

from dataclasses import dataclass

import numpy as np
from sklearn.metrics import balanced_accuracy_score
from sklearn.tree import DecisionTreeClassifier

from tractrel.errors import BadDataError
from tractrel.networks.classifier import KIND, fit_classifier
from tractrel.networks.support import state_arrays
from tractrel.runtime.progress import log, with_progress
from tractrel.runtime.seeds import named_rng
from tractrel.runtime.weights import Weights
from tractrel.steps.filter.science.votes import CLASSES, IMPLAUSIBLE, PLAUSIBLE

MAX_FOLDS = 5
_MIN_PER_CLASS = 50


@dataclass(frozen=True, eq=False)
class Examples:
    lines: np.ndarray
    lengths_mm: np.ndarray
    classes: np.ndarray
    person: np.ndarray


def assign_folds(person: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A person's streamlines resemble each other, so a fold holds whole people if there are two."""
    people, index = np.unique(person, return_inverse=True)
    if len(people) == 1:
        return rng.permutation(len(person)) % MAX_FOLDS
    return (rng.permutation(len(people)) % MAX_FOLDS)[index]


def train_classifier(examples: Examples, n_classes: int, steps: int, seed: int) -> Weights:
    """Every fold starts afresh, and is only a test. The network that is kept learns from all."""
    wanted = np.array([IMPLAUSIBLE, PLAUSIBLE]) if n_classes == 2 else np.arange(len(CLASSES))
    used = np.isin(examples.classes, wanted)
    lines, lengths = examples.lines[used], examples.lengths_mm[used, None]
    targets = np.searchsorted(wanted, examples.classes[used])
    folds = assign_folds(examples.person[used], named_rng(seed, "folds"))
    scores = []
    for fold in with_progress(np.unique(folds), "testing folds", len(np.unique(folds))):
        train, test = folds != fold, folds == fold
        if (counts := np.bincount(targets[train], minlength=n_classes)).min() < _MIN_PER_CLASS:
            raise BadDataError(
                f"Only {counts.min()} streamlines to learn from are "
                f"{CLASSES[wanted[counts.argmin()]]}. Run randomized "
                "SIFT on more, or larger, tractograms."
            )
        network = fit_classifier(
            lines[train], targets[train], steps, named_rng(seed, "fold", str(fold))
        )
        by_length = DecisionTreeClassifier(max_depth=3, class_weight="balanced", random_state=0)
        guesses = (
            network.probabilities(lines[test]).argmax(axis=1),
            by_length.fit(lengths[train], targets[train]).predict(lengths[test]),
        )
        scores.append(
            [round(balanced_accuracy_score(targets[test], guess), 4) for guess in guesses]
        )
        log.info("Fold %d: balanced accuracy %.3f; from length alone %.3f", fold + 1, *scores[-1])
    config = {
        "Classes": [CLASSES[index] for index in wanted],
        "Steps": steps,
        "FoldsHold": "people"
        if len(np.unique(examples.person)) > 1
        else "streamlines of one person",
        "BalancedAccuracy": [score[0] for score in scores],
        "LengthOnlyBalancedAccuracy": [score[1] for score in scores],
    }
    return Weights(
        KIND, config, state_arrays(fit_classifier(lines, targets, steps, named_rng(seed, "all")))
    )
