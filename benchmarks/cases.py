"""Tractograms in template space on which labelling is judged, and the scores that judge it."""

from collections.abc import Mapping
from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

import tractrel
from benchmarks.common import MNI, TWENTY, data, in_template
from benchmarks.xtract import anatomy_scores
from tractrel.atlas.resolve import resolve_atlas
from tractrel.atlas.spaces import read_template, template_folder
from tractrel.demo import anatomy, simulation
from tractrel.geometry.resampling import resample_by_step
from tractrel.geometry.streamlines import Streamlines
from tractrel.io.streamlines.files import read_streamlines
from tractrel.steps.measure.science.agreement import Footprint, agreement

Bundles = Mapping[str, Streamlines]


class Split(NamedTuple):
    """Data that the labelers' radii were not chosen on."""

    scans: tuple[str, ...]  # two people, twice each
    side: str  # of the one person whose bundles are known
    seeds: tuple[int, ...]  # of simulated people


def _twice(*people: str) -> tuple[str, ...]:
    return tuple(f"sub-{person}_ses-{visit}" for person in people for visit in (1, 2))


HELD_OUT = Split(_twice("sagittal", "xa30"), "R", (1, 2))
_N_BACKGROUND = 20_000
_SAME_POINT_MM = 0.01
_CLEARANCE_MM = 12  # nearer streamlines of another person may well be the same bundle
# The Classifyber authors' bundles that HCP842 has too. Their others count as background.
COUNTERPARTS = {
    "Cingulum_Cingulate": "C",
    "Cingulum_Hippocampus": "C",
    "ILF": "ILF",
    "Uncinate": "UF",
    "MdLF-SPL": "MdLF",
    "MdLF-Ang": "MdLF",
}


class Known(NamedTuple):
    streamlines: Streamlines
    truth: np.ndarray  # each one's bundle, or ""


def twenty_models() -> Bundles:
    atlas = resolve_atlas(str(data("atlases/hcp842")))
    return {name: atlas.bundle(name)[:1000] for name in TWENTY}


def simulated_models() -> Bundles:
    rng = np.random.default_rng(0)
    return {
        name: Streamlines.of(anatomy.draw_bundle(course, 400, rng))
        for name, course in anatomy.COURSES.items()
    }


def one_person(split: Split) -> Known:
    """Bundles that their authors segmented, among real streamlines of the split's first scan."""
    parts, names = [], []
    for path in sorted(data("one-person-bundles").glob("*.trk")):
        side, _, name = path.stem.partition("_")
        parts.append(read_streamlines(path))
        counts = name in COUNTERPARTS
        names += [f"{COUNTERPARTS[name]}_{side[0]}" if counts else ""] * len(parts[-1])
    segmented, truth = Streamlines.concatenate(parts), np.array(names)
    background = in_template(split.scans[0], _N_BACKGROUND)
    nearest, _ = tractrel.nearest_streamlines(background, segmented[truth != ""], _CLEARANCE_MM)
    far = background[nearest < 0]
    truth[~np.char.endswith(truth, f"_{split.side}")] = ""
    return Known(Streamlines.concatenate([segmented, far]), np.r_[truth, [""] * len(far)])


def simulated(seed: int) -> Known:
    template, rng = read_template(template_folder(MNI)), np.random.default_rng(seed)
    visit = simulation.draw_visit(simulation.draw_person(template, rng), template, rng)
    others = np.isin(visit.truth, [simulation.STRAY, simulation.BACKGROUND])
    moved = visit.registration.to_template.move(visit.streamlines)
    # In steps, as from a tracker: pyAFQ takes a streamline's number of points for its length.
    return Known(resample_by_step(moved, 1.5), np.where(others, "", visit.truth))


def n_recognised(found: Streamlines, true: Streamlines) -> int:
    """How many of `true` are among `found`, whole or trimmed. Each is known by its own points."""
    gap_mm, nearest = KDTree(true.points).query(found.points, distance_upper_bound=_SAME_POINT_MM)
    owners = np.where(np.isfinite(gap_mm), np.searchsorted(true.offsets, nearest, "right"), 0)
    recognised = set()
    for own in np.split(owners, found.offsets[1:-1]) if len(found) else ():
        inner = own[1:-1] if len(own) > 2 else own  # trimming makes new ends
        votes = np.bincount(inner)
        if votes.argmax() and votes.max() > len(inner) / 2:
            recognised.add(votes.argmax())
    return len(recognised)


def accuracy(found: Bundles, known: Known) -> dict[str, float]:
    """Means over the known bundles."""
    rows = []
    for name in sorted(set(known.truth) - {""}):
        true, size = known.streamlines[known.truth == name], len(found[name])
        right = n_recognised(found[name], true)
        rows.append((2 * right / (size + len(true)), right / max(size, 1), right / len(true)))
    return dict(zip(("F1", "precision", "recall"), np.mean(rows, axis=0), strict=True))


def against_xtract(found: Mapping[str, Bundles]) -> pd.Series:
    rows = (anatomy_scores(*item) for bundles in found.values() for item in bundles.items())
    return pd.DataFrame(rows).mean()


def overlap(found: Mapping[str, Bundles]) -> dict[str, float]:
    """Mean `wdsc` over bundles and pairs of scans. An empty bundle scores 0."""
    maps = {scan: list(map(Footprint, bundles.values())) for scan, bundles in found.items()}
    scores: dict[str, list[float]] = {"within": [], "between": []}
    for a, b in combinations(maps, 2):
        pair = "within" if a.split("_")[0] == b.split("_")[0] else "between"
        for own, other in zip(maps[a], maps[b], strict=True):
            scores[pair].append(agreement(own, other)["wdsc"] if own.count and other.count else 0)
    return {pair: float(np.mean(values)) for pair, values in scores.items()}
