"""Left and right: in names, in bundles that hold both sides, and in twins across the midline."""

import re
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from tractrel.geometry.centroid import mean_streamline
from tractrel.geometry.mdf import mdf_matrix, paired_mdf
from tractrel.geometry.resampling import resample
from tractrel.geometry.streamlines import Streamlines

LEFT, RIGHT = "left", "right"
_LEAST_SIDE_SHARE = 0.2
_FEWEST_ON_A_SIDE = 3
_LEAST_LOPSIDED = 0.5  # a commissure's streamlines lie on both sides alike, and score near 0
_LEAST_APART_MM = 5.0
# HCP842's two SLFs are 27 mm apart when mirrored. Without names, twins must be far more alike.
_NAMED_TWIN_MM, _UNNAMED_TWIN_MM = 35.0, 15.0
_SIDE_IN_NAME = re.compile(
    # Left Arcuate, ArcuateLeft, AF_left, AFleft
    "(?P<word>(?<![A-Za-z])(?i:left|right)|Left|Right|(?:left|right)$)"
    # AF_L, CingulumL_Parolfactory, LArcuate, CSTLh, lh.cst
    "|(?P<letter>(?<![A-Z])[LR]H?(?![a-z]|[A-Z](?![a-z]))|([LR]h|(?<![A-Za-z])[lr]h?)(?![a-z]))"
    # AFL, but also OR and Bright
    "|(?P<unsure>(?i:left|right)|[LR](?![A-Za-z]))"
)
_TO_THE_RIGHT = {"l": "r", "lh": "rh", LEFT: RIGHT}


class SideMark(NamedTuple):
    """The part of a bundle's name that gives a side, and what stands around it."""

    before: str
    text: str
    after: str
    side: str  # LEFT or RIGHT
    is_word: bool  # spelt out, and not a letter


def side_marks(name: str) -> list[SideMark]:
    """All in a name, from its start. A capital that ends an abbreviation, as in `OR`, is none."""
    marks = []
    for found in _SIDE_IN_NAME.finditer(name):
        if not found["unsure"]:
            before, after = name[: found.start()], name[found.end() :]
            side = LEFT if found[0].lower() in _TO_THE_RIGHT else RIGHT
            marks.append(SideMark(before, found[0], after, side, bool(found["word"])))
    return marks


def right_names(left: str) -> Iterator[str]:
    """What the other side of a left bundle may be called: `lh.cst` gives `rh.cst`."""
    for before, text, after, side, _ in side_marks(left):
        if side == LEFT:
            case = str.upper if text.isupper() else str.title if text.istitle() else str.lower
            yield before + case(_TO_THE_RIGHT[text.lower()]) + after


def mirrored(points: np.ndarray, midline_x: float) -> np.ndarray:
    """`(..., 3)` points in mm, reflected in the plane at `midline_x`."""
    return (points * [-1, 1, 1] + [2 * midline_x, 0, 0]).astype(np.float32)


def on_the_right(streamlines: Streamlines, midline_x: float) -> np.ndarray:
    """Which lie mostly there, however their points are spaced."""
    if not len(streamlines):
        return np.zeros(0, bool)
    return resample(streamlines)[..., 0].mean(axis=1) > midline_x


def folded(streamlines: Streamlines, midline_x: float) -> Streamlines:
    """With those of the left mirrored to the right."""
    stays = np.repeat(on_the_right(streamlines, midline_x), streamlines.counts)[:, None]
    points = streamlines.points
    return streamlines.with_points(np.where(stays, points, mirrored(points, midline_x)))


def holds_both_sides(sample: Streamlines, midline_x: float) -> bool:
    """Whether these are two bundles that mirror each other, as both fornices in one file are."""
    right = on_the_right(sample, midline_x)
    fewest = max(_LEAST_SIDE_SHARE * len(right), _FEWEST_ON_A_SIDE)
    if min(right.sum(), (~right).sum()) < fewest:
        return False
    lines = resample(sample)
    x = lines[..., 0] - midline_x
    if np.median(np.abs(x.mean(axis=1)) / (np.abs(x).mean(axis=1) + 1e-9)) < _LEAST_LOPSIDED:
        return False
    one, other = mean_streamline(lines[right]), mean_streamline(lines[~right])
    unlike_mm = float(paired_mdf(one, mirrored(other, midline_x)))
    return float(paired_mdf(one, other)) > max(unlike_mm, _LEAST_APART_MM)


def side_names(whole: str) -> tuple[str, str]:
    """`F_L_R` gives `F_L` and `F_R`, and `SCP` gives `SCP_L` and `SCP_R`."""
    stem = re.sub("_(L_?R|R_?L)$", "", whole)
    return f"{stem}_L", f"{stem}_R"


def find_twins(
    centroids: Mapping[str, np.ndarray], midline_x: float, *, by_shape: bool = True
) -> dict[str, str]:
    """Each bundle's counterpart across the midline: by their names, or else by their shapes."""
    names, lines = list(centroids), np.array(list(centroids.values()), np.float32)
    unlike_mm = mdf_matrix(mirrored(lines, midline_x), lines)
    sides = lines[..., 0].mean(axis=1) > midline_x
    opposite = sides[:, None] != sides
    # The shapes confirm a pair, so an unsure mark counts too.
    bare = np.array([_SIDE_IN_NAME.sub("?", name) for name in names])
    twins: dict[int, int] = {}
    for eligible, most_mm in (bare[:, None] == bare, _NAMED_TWIN_MM), (by_shape, _UNNAMED_TWIN_MM):
        free = ~np.isin(np.arange(len(names)), list(twins))
        costs = np.where(eligible & opposite & free & free[:, None], unlike_mm, np.inf)
        nearest = costs.argmin(axis=1).tolist()
        for own, other in enumerate(nearest):
            if nearest[other] == own and costs[own, other] <= most_mm:
                twins[own], twins[other] = other, own
    return {names[own]: names[other] for own, other in twins.items()}
