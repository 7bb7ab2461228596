"""Randomized SIFT on a phantom, and with its classifier on the real rescans.

Usage: python -m benchmarks.randomized_sift [phantom] [real]
"""

import shutil
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.metrics import balanced_accuracy_score, roc_auc_score
from sklearn.tree import DecisionTreeClassifier

from benchmarks.common import (
    BIN,
    TWENTY,
    WORK,
    group_table,
    participant,
    run,
    show,
    thinned_rescans,
    timed,
)
from tests.phantom import draw_phantom, rotated
from tractrel.commands.classifier_training import read_examples
from tractrel.derivatives.records import read_records
from tractrel.geometry.streamlines import Streamlines
from tractrel.io.images import write_volume
from tractrel.io.streamlines.files import read_streamlines
from tractrel.io.streamlines.tck import write_tck
from tractrel.io.weights import read_weights
from tractrel.networks.classifier import KIND, load_classifier
from tractrel.runtime.threads import thread_limit
from tractrel.steps.filter.classify import Classify
from tractrel.steps.filter.randomized_sift import RandomizedSift, sift_keeps
from tractrel.steps.filter.science.votes import INCONCLUSIVE


def fresh(name: str) -> Path:
    shutil.rmtree(WORK / name, ignore_errors=True)
    (WORK / name).mkdir(parents=True)
    return WORK / name


def phantom() -> None:
    rng, folder = np.random.default_rng(0), fresh("phantom")
    truth, fod = draw_phantom(rng)
    files = {"fod": folder / "fod.nii.gz", "tractogram": folder / "all.tck"}
    write_volume(files["fod"], fod)

    def acceptance(lines: np.ndarray) -> np.ndarray:
        write_tck(files["tractogram"], [Streamlines.of(lines)])
        return np.load(RandomizedSift(**files).run(cwd=folder).outputs.acceptance)

    once, others = np.split(rng.permutation(truth), 2)
    scores = acceptance(np.r_[once, rotated(others, 13 * len(once), rng)])
    true, false = scores[: len(once)], scores[len(once) :]
    print(
        f"True against rotated: AUC {roc_auc_score(np.arange(len(scores)) < len(once), scores):.3f}"
    )
    show(
        pd.DataFrame(
            {
                cut: {"true lost": (true < cut).mean(), "false removed": (false < cut).mean()}
                for cut in (0.01, 0.2, 0.5)
            }
        )
    )
    copies = np.resize([2, 3, 5, 10, 49], len(others))
    lines = np.r_[once, others.repeat(copies, axis=0)]
    single = sift_keeps(Streamlines.of(lines), np.arange(len(lines)), files["fod"], folder)
    rejected = pd.DataFrame(
        {"one SIFT rejects": ~single, "rSIFT never accepts": acceptance(lines) == 0}
    )
    show(
        rejected.groupby(np.r_[np.ones(len(once), int), copies.repeat(copies)])
        .mean()
        .rename_axis("copies")
    )


def real() -> None:
    cohort, out = thinned_rescans(), WORK / "rsift"
    options = (
        f"--bundles {' '.join(TWENTY)} --no-fill --no-clean --plausibility rsift --rsift-tau 3"
    )
    rows = {}
    for cut in (0, 0.01, 0.3):
        chosen = f"--participant-label canon --session-label 1 2 --min-acceptance {cut}"
        participant(cohort, out, f"{options} {chosen} --replace", one_cpu=True)
        run(BIN / "tractrel", cohort, out, "group", "--nprocs", 1)
        counts, within = (
            group_table(out, "bundles")["streamline_count"],
            group_table(out, "pairs").query("pair == 'within'"),
        )
        profile_icc = (
            group_table(out, "reliability").query("measure == 'profile_icc_fa'")["estimate"].mean()
        )
        rows[cut] = {
            "streamlines": counts.mean(),
            "empty": (counts == 0).sum(),
            **within[["dice", "wdsc"]].mean(),
            "profile ICC": profile_icc,
        }
    show(pd.DataFrame(rows).T.rename_axis("min acceptance"))

    other, weights = WORK / "rsift-other", fresh("classifier") / "weights.npz"
    participant(cohort, other, f"{options} --participant-label sagittal --session-label 1")
    run(BIN / "tractrel-tools", "classifier", out, weights)
    records = read_records(out)[0], read_records(other)[0]
    train, test = (read_examples(record, 10**9, 0) for record in records)
    print(
        "Share of each class:",
        np.bincount(train.classes) / len(train.classes),
        np.bincount(test.classes) / len(test.classes),
    )
    seen, unseen = train.classes != INCONCLUSIVE, test.classes != INCONCLUSIVE
    by_length = DecisionTreeClassifier(max_depth=3, class_weight="balanced").fit(
        train.lengths_mm[seen, None], train.classes[seen] > 0
    )
    guesses = {
        "classifier": load_classifier(read_weights(weights, KIND))
        .probabilities(test.lines[unseen])
        .argmax(axis=1),
        "length alone": by_length.predict(test.lengths_mm[unseen, None]),
    }
    show(
        pd.Series(
            {
                name: balanced_accuracy_score(test.classes[unseen] > 0, guess)
                for name, guess in guesses.items()
            }
        )
    )

    files = {
        "tractogram": weights.with_name("million.tck"),
        "to_template": records[0].file("to_template"),
        "classifier": weights,
    }
    write_tck(
        files["tractogram"],
        [read_streamlines(Path(records[0].content["Inputs"]["tractogram"]))] * 10,
    )
    seconds = timed(Classify(**files).run, weights.parent)[0]
    print(
        f"The classifier scores a million in {seconds:.1f} s. rSIFT on a tenth of that:",
        records[0].facts("plausibility"),
    )
    files["tractogram"].unlink()


with thread_limit(1):
    for part in sys.argv[1:] or ("phantom", "real"):
        {"phantom": phantom, "real": real}[part]()
