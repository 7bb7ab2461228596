"""What each default does to reliability and accuracy, on the scans that are set aside for tuning.

Usage: python -m benchmarks.tuning [labelling] [streamlines] [fill]
"""

import sys
from collections.abc import Callable
from functools import cache, partial

import numpy as np
import pandas as pd

from benchmarks import cases
from benchmarks.cases import TUNING, Bundles
from benchmarks.common import in_template, rescan_file, show, timed
from benchmarks.local_alignment import label_after_alignment
from benchmarks.tools import store_models
from tractrel.atlas import autoencoder
from tractrel.atlas.labelers import make_labeler
from tractrel.atlas.resolve import resolve_atlas
from tractrel.atlas.store import Atlas
from tractrel.cleaning.fiberneat import clean_bundle
from tractrel.filling.constraints import Evidence
from tractrel.filling.generation import Filler
from tractrel.geometry.streamlines import Streamlines
from tractrel.io.images import read_volume
from tractrel.io.itk_transforms import read_warp
from tractrel.labelling.fiesta import FiestaLabeler
from tractrel.runtime.seeds import named_rng

Label = Callable[[Atlas, Streamlines], np.ndarray]
TWENTY = resolve_atlas(str(store_models("twenty", cases.twenty_models())))
SIMULATED = resolve_atlas(str(store_models("simulated", cases.simulated_models())))


def by_radius(atlas: Atlas, scan: Streamlines, scale: float = 1) -> np.ndarray:
    return make_labeler("template", atlas, {}, scale).label(scan)


@cache
def _fiesta(atlas: Atlas) -> FiestaLabeler:
    latent = autoencoder.latent_atlas(atlas, autoencoder.autoencoder_path(atlas))
    thresholds = autoencoder.derived_thresholds(atlas, latent)
    return FiestaLabeler(latent, np.array([*thresholds.values()]))


def find(atlas: Atlas, scan: Streamlines, label: Label = by_radius, clean: bool = True) -> Bundles:
    labels = label(atlas, scan)
    found = {name: scan[labels == index] for index, name in enumerate(atlas.bundle_names)}
    return {
        name: lines[clean_bundle(lines, named_rng(0, name)).keep] if clean else lines
        for name, lines in found.items()
    }


def count_change(found: dict[str, Bundles]) -> float:
    """The mean difference between a person's two counts of a bundle, as a share of their mean."""
    counts = np.array([[len(lines) for lines in bundles.values()] for bundles in found.values()])
    first, second = counts[::2], counts[1::2]
    return float(np.mean(2 * abs(first - second) / np.maximum(first + second, 1)))


def labelling() -> pd.DataFrame:
    scans = {scan: in_template(scan, 100_000) for scan in TUNING.scans}
    person, people = cases.one_person(TUNING), list(map(cases.simulated, TUNING.seeds))
    settings = {
        f"radii x {scale}": partial(find, label=partial(by_radius, scale=scale))
        for scale in (0.6, 0.8, 1, 1.2, 1.4)
    }
    settings["no cleaning"] = partial(find, clean=False)
    settings["fiesta"] = partial(find, label=lambda atlas, scan: _fiesta(atlas).label(scan))
    for name, stiffness_mm2 in (("stiff", 400), ("loose", 10)):
        aligned = partial(label_after_alignment, stiffness_mm2=stiffness_mm2)
        settings[f"local alignment, {name}"] = partial(find, label=aligned)
    rows = {}
    for name, setting in settings.items():
        found = {scan: setting(TWENTY, lines) for scan, lines in scans.items()}
        simulated = [cases.accuracy(setting(SIMULATED, each.streamlines), each) for each in people]
        rows[name] = {
            **cases.overlap(found),
            "count change": count_change(found),
            **cases.accuracy(setting(TWENTY, person.streamlines), person),
            "F1 simulated": np.mean([scores["F1"] for scores in simulated]),
        }
    return pd.DataFrame(rows).T


def streamlines() -> pd.DataFrame:
    rows = {}
    for count in (30_000, 100_000, 200_000, 300_000):
        found = {scan: find(TWENTY, in_template(scan, count)) for scan in TUNING.scans}
        rows[count] = {**cases.overlap(found), "count change": count_change(found)}
    return pd.DataFrame(rows).T


def _filled(scan: str, cleaned: Bundles, n_candidates: int) -> Bundles:
    to_template, to_native = (
        read_warp(rescan_file(scan, f"*{way}-dwi*.h5")) for way in ("to", "from")
    )
    peaks = read_volume(rescan_file(scan, "*-peaks_dwimap.nii.gz"), ndim=4)
    evidence = Evidence.of(peaks, read_volume(rescan_file(scan, "*-fa_dwimap.nii.gz")))
    network = autoencoder.read_autoencoder(autoencoder.autoencoder_path(TWENTY))
    filler = Filler(network, evidence, to_template, to_native, n_candidates)
    labeler, filled = make_labeler("template", TWENTY, {}), {}
    for index, (name, found) in enumerate(cleaned.items()):
        new, _ = filler.fill(
            to_native.move(found),
            TWENTY.bundle(name),
            lambda lines, index=index: labeler.label(lines) == index,
            named_rng(0, scan, name),
        )
        filled[name] = Streamlines.concatenate([found, to_template.move(new)])
    return filled


def fill() -> pd.DataFrame:
    cleaned = {scan: find(TWENTY, in_template(scan, 300_000)) for scan in TUNING.scans}
    rows = {0: cases.overlap(cleaned) | {"seconds": 0}}
    for n_candidates in (2500, 5000, 10_000, 25_000, 50_000):
        runs = {scan: timed(_filled, scan, found, n_candidates) for scan, found in cleaned.items()}
        rows[n_candidates] = cases.overlap({scan: found for scan, (_, found) in runs.items()})
        rows[n_candidates]["seconds"] = np.median([seconds for seconds, _ in runs.values()])
    return pd.DataFrame(rows).T


if __name__ == "__main__":
    for part in (labelling, streamlines, fill):
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            print(part.__name__)
            show(part(), digits=4)
