"""What tractrel works out from an atlas's streamlines when it opens it.

None of it is stored in the atlas, so a read-only one has it too.
"""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np

from tractrel.atlas import store
from tractrel.atlas.cache import cached_folder
from tractrel.atlas.nesting import find_nesting
from tractrel.geometry.centroid import mean_streamline
from tractrel.geometry.resampling import resample
from tractrel.geometry.sides import LEFT, RIGHT, find_twins
from tractrel.geometry.streamlines import Streamlines
from tractrel.io.files import read_json, write_json
from tractrel.steps.measure.science.model import Model
from tractrel.steps.regions.science.model import CourseModel
from tractrel.steps.select.science.finding import Target
from tractrel.steps.select.science.rules import BundleRules

_SCALE_BOUNDS = (0.5, 2.0)  # of the rules; a narrower corridor would be under two voxels wide
# Judging and filling need the same rules, and so does the process's next scan.
_known_rules: dict[tuple[str, float, str, float], BundleRules] = {}
_MOST_KNOWN_RULES = 100  # about 50 MB


@dataclass(frozen=True, eq=False)
class Anatomy:
    atlas: store.Atlas
    threshold_scale: float = 1.0
    courses: Mapping[str, np.ndarray] = field(default_factory=dict)  # of bundles from regions

    def streamlines(self, name: str) -> Streamlines:
        """Where the bundle is expected, in template space."""
        return self.model(name).streamlines if name in self.courses else self.atlas.bundle(name)

    def rules(self, name: str) -> BundleRules:
        """What a streamline in template space must obey to be a fibre of this bundle."""
        scale = float(np.clip(self.threshold_scale, *_SCALE_BOUNDS))
        atlas = self.atlas
        key = atlas.streamlines_digest, atlas.midline_x, name, scale
        if (rules := _known_rules.get(key)) is None:
            rules = BundleRules.of(atlas.bundle(name), scale, atlas.midline_x)
            if len(_known_rules) < _MOST_KNOWN_RULES:
                _known_rules[key] = rules
        return rules

    def targets(self, name: str, *, with_rules: bool) -> list[Target]:
        """What to look for. A bundle that holds both sides is sought as its two halves."""
        halves = self.atlas.sides.get(name)
        sides = dict(zip(halves, (LEFT, RIGHT), strict=True)) if halves else {name: None}
        return [
            Target(each, self.members(each), self.rules(each) if with_rules else None, side)
            for each, side in sides.items()
        ]

    @cached_property
    def twins(self) -> dict[str, str]:
        """Each bundle's counterpart on the other side. Clusters have one only by name."""
        atlas = self.atlas
        if atlas.clustering and not atlas.clustering.get("Bilateral"):
            return {}
        added = {name for name in atlas.bundle_names if atlas.stored_name(name) in atlas.added}
        twins: dict[str, str] = {}
        # An added twin would move the nodes of one of the atlas's own bundles.
        for are_added in (False, True):
            centroids = {
                name: mean_streamline(resample(atlas.sample(name)))
                for name in atlas.bundle_names
                if name not in atlas.sides and (name in added) == are_added
            }
            by_shape = not (atlas.clustering or are_added)
            twins |= find_twins(centroids, atlas.midline_x, by_shape=by_shape) if centroids else {}
        return twins

    def model(self, name: str) -> Model:
        """The bundle as a yardstick, with the centreline that it shares with its twin."""
        if name in self.courses:
            return CourseModel(self.courses[name], self.atlas.midline_x)
        atlas, twin = self.atlas, self.twins.get(name)
        return Model(
            atlas.bundle(name),
            atlas.bundle(twin) if twin else None,
            midline_x=atlas.midline_x,
            two_sided=name in atlas.sides,
        )

    @cached_property
    def _nesting(self) -> tuple[dict[str, list[str]], np.ndarray]:
        atlas, names = self.atlas, self.atlas.bundle_names
        if atlas.clustering:  # clusters share no streamline
            return {}, np.zeros(len(atlas.labels), bool)

        def fill(draft: Path) -> None:
            parts, covered = find_nesting(atlas.lines, atlas.labels)
            for whole, halves in atlas.sides.items():  # even if they are too few to tell so
                index, own = names.index(whole), list(map(names.index, halves))
                parts[index] = sorted({*parts.get(index, ()), *own})
                covered[atlas.labels == index] = True
                for half in own:
                    parts[half] = [part for part in parts.get(half, ()) if part != index]
            named = {
                names[whole]: [names[part] for part in own] for whole, own in parts.items() if own
            }
            write_json(draft / "parts.json", named)
            np.save(draft / "covered.npy", covered)

        key = hashlib.sha256(repr([atlas.streamlines_digest, names]).encode()).hexdigest()[:16]
        folder = cached_folder(f"nesting-2/{key}", fill)
        return read_json(folder / "parts.json"), np.load(folder / "covered.npy")

    @property
    def parts(self) -> dict[str, list[str]]:
        """For each bundle that contains others, their names."""
        return self._nesting[0]

    @property
    def competing(self) -> np.ndarray:
        """The atlas's streamlines that labelers use. A whole leaves its parts' fibres to them."""
        return ~self._nesting[1]

    def members(self, name: str) -> np.ndarray:
        """The labels that count as this bundle: its own, and those of its parts."""
        found = [name]
        for whole in found:
            found += [part for part in self.parts.get(whole, ()) if part not in found]
        return np.array([self.atlas.bundle_names.index(each) for each in found])
