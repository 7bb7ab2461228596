"""What tractrel works out from an atlas's streamlines when it opens it.

None of it is stored in the atlas, so older and read-only ones have it too.
"""

import hashlib
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from tractrel.anatomy.rules import BundleRules
from tractrel.atlas import store
from tractrel.atlas.cache import cached_folder
from tractrel.geometry.nesting import find_nesting
from tractrel.io.files import read_json, write_json
from tractrel.io.images import read_volume

_SCALE_BOUNDS = (0.5, 2.0)  # of the rules; a narrower corridor would be under two voxels wide


@dataclass(frozen=True, eq=False)
class Anatomy:
    atlas: store.Atlas
    threshold_scale: float = 1.0

    @cached_property
    def _midline_x(self) -> float:
        """Standard spaces have theirs at 0. An atlas's own template may lie anywhere."""
        if not (path := self.atlas.extra(store.TEMPLATE_IMAGE)):
            return 0.0
        brain = read_volume(path)
        return float(brain.points_where(brain.data > 0)[:, 0].mean(dtype=float))

    def rules(self, name: str) -> BundleRules:
        scale = float(np.clip(self.threshold_scale, *_SCALE_BOUNDS))
        return BundleRules.of(self.atlas.bundle(name), scale, self._midline_x)

    @cached_property
    def _nesting(self) -> tuple[dict[str, list[str]], np.ndarray]:
        atlas, names = self.atlas, self.atlas.bundle_names
        if atlas.clustering:  # clusters share no streamline
            return {}, np.zeros(len(atlas.labels), bool)

        def fill(draft: Path) -> None:
            parts, covered = find_nesting(atlas.lines, atlas.labels)
            named = {names[whole]: [names[part] for part in own] for whole, own in parts.items()}
            write_json(draft / "parts.json", named)
            np.save(draft / "covered.npy", covered)

        key = hashlib.sha256(repr([atlas.streamlines_digest, names]).encode()).hexdigest()[:16]
        folder = cached_folder(f"nesting-1/{key}", fill)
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
