"""What may be wrong with an atlas that a user has put together."""

import hashlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tractrel.atlas import store
from tractrel.atlas.cache import cached_folder
from tractrel.atlas.derived import Anatomy
from tractrel.atlas.importing import find_bundle_files, find_template_image
from tractrel.atlas.resolve import atlas_template_folder
from tractrel.atlas.spaces import read_template
from tractrel.geometry.resampling import resample
from tractrel.geometry.sides import LEFT, RIGHT
from tractrel.inputs.checks.science.atlas_bundles import (
    Lines,
    outside_the_brain,
    rivals,
    unlike_twins_mm,
)
from tractrel.inputs.checks.science.bundle_place import side_of
from tractrel.inputs.other_tools.bundle_names import is_established, meaning_of
from tractrel.io.files import read_json, write_json
from tractrel.io.images import IMAGE_EXTENSIONS
from tractrel.io.streamlines.files import read_reference_grid, streamline_format
from tractrel.runtime.progress import some_of
from tractrel.trust import Check, Consequence, Part

MISPLACED_ATLAS_BUNDLE = Check("misplaced_atlas_bundle", Consequence.UNUSABLE, "alignment")
ODD_ATLAS = Check("odd_atlas", Consequence.NOTE)
_SAMPLE_SIZE = 100
_UPRIGHT = 0.9995  # the cosine of two degrees
_WARP_IT = (
    "An atlas's bundles must lie in its space. Warp these there, or their measures will be of "
    "other tissue. To measure each scan's own bundles, use --labeler given."
)


class Doubt(NamedTuple):
    text: str
    misplaced: Sequence[str] = ()  # the bundles whose measures would be of other tissue


def check_atlas(atlas: store.Atlas, source: Path | None = None) -> None:
    """Reports each of the `doubts_about` it."""
    for text, misplaced in doubts_about(atlas, source):
        parts = (
            Part(bundle=name)
            for whole in misplaced
            for name in (whole, *atlas.sides.get(whole, ()))
        )
        check = MISPLACED_ATLAS_BUNDLE if misplaced else ODD_ATLAS
        check.report(f"The atlas {atlas.name}: {text}", *parts)


def doubts_about(atlas: store.Atlas, source: Path | None = None) -> list[Doubt]:
    """`source` is the folder that it was prepared from."""
    if atlas.clustering:
        return []

    def fill(draft: Path) -> None:
        write_json(draft / "doubts.json", {"Doubts": list(_of_bundles(atlas))})

    key = hashlib.sha256((atlas.content_hash + atlas.streamlines_digest).encode()).hexdigest()
    stored = read_json(cached_folder(f"doubts-2/{key[:16]}", fill) / "doubts.json")["Doubts"]
    found = [Doubt(*each) for each in stored]
    if source and source.is_dir() and not (source / store.MANIFEST).exists():
        found += _of_folder(source, has_template=bool(atlas.extra(store.TEMPLATE_IMAGE)))
    return found


def _of_folder(source: Path, *, has_template: bool) -> Iterator[Doubt]:
    images = [
        path.name
        for path in sorted(source.rglob("[!.]*"))
        if path.name.endswith(IMAGE_EXTENSIONS) and path != find_template_image(source)
    ]
    as_template = f" If one is the brain-only T1w of their space, name it {store.TEMPLATE_IMAGE}."
    if images:
        yield Doubt(
            f"its images are not used ({some_of(images, 6)}). A bundle must be streamlines, and no "
            f"mask or density map.{'' if has_template else as_template}"
        )
    files = {} if has_template else find_bundle_files(source)
    if oblique := {name: path.name for name, path in files.items() if _is_oblique(path)}:
        yield Doubt(
            f"the header of {some_of(oblique.values(), 6)} is tilted, as a scan's own space is and "
            f"no template's. {_WARP_IT}",
            list(oblique),
        )


def _is_oblique(path: Path) -> bool:
    grid = read_reference_grid(path) if streamline_format(path) in ("trk", "trx") else None
    return bool(grid and np.abs(grid.axes).max(axis=0).min() < _UPRIGHT)


def _of_bundles(atlas: store.Atlas) -> Iterator[Doubt]:
    samples = {name: atlas.sample(name) for name in atlas.stored_radii_mm}
    lines = {name: resample(own[:: 1 + len(own) // _SAMPLE_SIZE]) for name, own in samples.items()}
    brain = read_template(atlas_template_folder(atlas)).mask
    outside = outside_the_brain(lines, brain)
    if outside:
        listing = [f"{name} ({share:.0%} of it)" for name, share in outside.items()]
        yield Doubt(
            f"these bundles leave the brain of {atlas.space}: {some_of(listing, 10)}. {_WARP_IT}",
            list(outside),
        )
    inside = {name: own for name, own in lines.items() if name not in outside}
    sides = {
        name: {meaning_of(name)[1], side_of(samples[name], atlas.midline_x)} for name in inside
    }
    if swapped := [name for name, own in sides.items() if own == {LEFT, RIGHT}]:
        yield Doubt(
            f"these bundles lie on the other side than their names say: {some_of(swapped, 10)}. "
            "Rename their files, or check that they are in RAS+ millimetres.",
            swapped,
        )
    yield from _of_twins({n: own for n, own in inside.items() if n not in swapped}, atlas.midline_x)
    yield from _of_rivals(atlas, inside)


def _of_twins(lines: Lines, midline_x: float) -> Iterator[Doubt]:
    names = {meaning_of(name): name for name in lines}
    pairs = (
        (name, names.get((stem, RIGHT))) for (stem, side), name in names.items() if side == LEFT
    )
    unlike = {
        (left, right): f"{left} and {right} ({apart_mm:.0f} mm)"
        for left, right in pairs
        if right and (apart_mm := unlike_twins_mm(lines[left], lines[right], midline_x))
    }
    if unlike:
        yield Doubt(
            f"these are far from being mirror images: {some_of(unlike.values(), 6)}. {_WARP_IT}",
            [name for pair in unlike for name in pair],
        )


def _of_rivals(atlas: store.Atlas, lines: Lines) -> Iterator[Doubt]:
    def is_meant(a: str, b: str) -> bool:
        """Published atlases hold close neighbours, and wholes with their parts."""
        if is_established(a) and is_established(b) and meaning_of(a) != meaning_of(b):
            return True
        return bool(set(anatomy.members(a)) & set(anatomy.members(b)))

    anatomy = Anatomy(atlas)
    if pairs := [f"{a} and {b}" for a, b in rivals(lines, atlas.radii_mm) if not is_meant(a, b)]:
        yield Doubt(
            f"these bundles run nearly the same course: {some_of(pairs, 6)}. A streamline goes to "
            "the nearer alone, so each comes out smaller than it would by itself. Take one out, "
            "or give it an atlas of its own."
        )
