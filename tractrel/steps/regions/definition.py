"""A bundle's definition by regions: what it is, wherever its files lay, and its course."""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np

from tractrel.atlas.spaces import read_template
from tractrel.atlas.store import Atlas, centroid_colour
from tractrel.errors import BadDataError
from tractrel.geometry.morphology import cropped, volume_ml
from tractrel.geometry.streamlines import Streamlines
from tractrel.geometry.volume import Grid, Volume
from tractrel.io.tables.region_tables import END, EXCLUDE, INCLUDE, ROLES, START
from tractrel.steps.measure.science.outline import describe_outline
from tractrel.steps.regions.science.course import FEWEST_KNOWN, Ways
from tractrel.steps.regions.science.model import CourseModel, direction_of
from tractrel.steps.regions.science.rules import PASSED, Regions

SHORTEST_MM = 10.0
_MOST_KNOWN = 100_000  # of the atlas's streamlines


@dataclass(frozen=True, eq=False, repr=False)
class Region:
    role: str
    mask: Volume | None  # boolean, in template space. Without one, it is the person's own `labels`
    labels: tuple[int, ...] = ()
    ball_mm: tuple[float, ...] = ()

    @cached_property
    def record(self) -> dict[str, Any]:
        """The same for the same voxels, however a file stores them."""
        if not self.mask:
            return {"Role": self.role, "Parcellation": list(self.labels)}
        if self.ball_mm:
            return {"Role": self.role, "Sphere": list(self.ball_mm)}
        hundredths = np.rint(100 * self.mask.points_where(self.mask.data)).astype("<i4")
        sizes = np.rint(100 * np.sort(self.mask.grid.voxel_mm)).astype("<i4")
        content = np.vstack([sizes, hundredths[np.lexsort(hundredths.T)]]).tobytes()
        return {
            "Role": self.role,
            "MaskSHA256": hashlib.sha256(content).hexdigest(),
            "CentreMM": np.rint(hundredths.mean(axis=0) / 100).astype(int).tolist(),
            "VolumeML": round(volume_ml(self.mask), 2),
        }

    @property
    def rank(self) -> tuple[Any, ...]:
        """An order that neither the table's rows nor the side of the brain change."""
        x, y, z = self.record.get("CentreMM") or self.ball_mm[:3] or (0, 0, 0)
        return ROLES.index(self.role), self.labels, y, z, abs(x), json.dumps(self.record)


@dataclass(frozen=True, eq=False, repr=False)
class Definition:
    name: str
    regions: tuple[Region, ...]  # by their `rank`
    order: tuple[int, ...] = ()  # of the waypoints along the `course`
    course: np.ndarray | None = None  # in advance, only if no region is the person's own
    is_known: bool = False  # as in `Regions`

    def __deepcopy__(self, _: object) -> Self:
        """Nipype copies its graphs, and all scans share the masks."""
        return self

    @property
    def own_labels(self) -> list[tuple[int, ...]]:
        """Those of each region that is in the person's parcellation."""
        return [region.labels for region in self.regions if not region.mask]

    @cached_property
    def digest(self) -> str:
        content = json.dumps([region.record for region in self.regions])
        return hashlib.sha256(content.encode()).hexdigest()

    def record(self, midline_x: float) -> dict[str, Any]:
        """Its entry among a record's bundles."""
        regions = {"SHA256": self.digest, "Regions": [region.record for region in self.regions]}
        entry = {"AnatomicalName": None, "Definition": regions}
        return entry if self.course is None else entry | describe_course(self.course, midline_x)

    def masks(self, parcels: Volume | None = None) -> Regions:
        """`parcels` are the person's labels in template space."""
        masks: dict[str, list[Volume]] = {role: [] for role in ROLES}
        for region in self.regions:
            masks[region.role].append(region.mask or self._own(region, parcels))
        starts, ends = ([_union(masks[role])] if masks[role] else [] for role in (START, END))
        waypoints = [*starts, *masks[INCLUDE], *ends]
        waypoints = [waypoints[place] for place in self.order] or waypoints
        return Regions(
            waypoints, masks[EXCLUDE], bool(starts), bool(ends), self.course, self.is_known
        )

    def _own(self, region: Region, parcels: Volume | None) -> Volume:
        assert parcels
        if not (inside := np.isin(parcels.data, region.labels)).any():
            raise BadDataError(
                f"{self.name}: the parcellation has no label {region.labels[0]} within the "
                "template's brain. Choose another region."
            )
        return cropped(parcels.with_data(inside))


@dataclass(frozen=True, eq=False)
class Router:
    """Lays courses through the template of an atlas."""

    atlas: Atlas
    template: Path

    @cached_property
    def _ways(self) -> Ways:
        template = read_template(self.template)
        return Ways(template.anisotropy, template.mask)

    @cached_property
    def _known(self) -> Streamlines:
        return self.atlas.streamlines[:: -(-len(self.atlas.streamlines) // _MOST_KNOWN)]

    def routed(self, definition: Definition, parcels: Volume | None = None) -> Definition:
        """With its order and its course, which runs from `start` to `end` if it has either."""
        regions = definition.masks(parcels)
        known = self._known[regions.judge(self._known) == PASSED]
        course, order = self._ways.through(regions, known)
        # Near a tie, anatomy could direct one person's own course against another's.
        is_free = not (regions.has_start or regions.has_end or definition.own_labels)
        if is_free and not direction_of(course, self.atlas.midline_x)[1]:
            course, order = course[::-1], order[::-1]
        if not (length_mm := Streamlines.of([course]).lengths_mm()[0]) >= SHORTEST_MM:
            raise BadDataError(
                f"The regions of {definition.name} lie {length_mm:.0f} mm apart, and its profile "
                f"runs between them. Put one at least {SHORTEST_MM:.0f} mm farther along it."
            )
        course, is_known = course.astype(float).round(1), len(known) >= FEWEST_KNOWN
        return replace(definition, order=tuple(order), course=course, is_known=is_known)


def describe_course(course: np.ndarray, midline_x: float) -> dict[str, Any]:
    """What a record says of where a bundle's nodes lie."""
    model = CourseModel(course, midline_x)
    return {
        "Color": centroid_colour(model.streamlines),
        "NodesRun": model.direction,
        "Centreline": " ".join(f"{value:.1f}" for value in model.course.ravel()),
        **describe_outline(model.streamlines),
    }


def _union(masks: Sequence[Volume]) -> Volume:
    if len(masks) == 1:
        return masks[0]
    points = np.concatenate([mask.points_where(mask.data) for mask in masks])
    grid = Grid.around(points, 1.0, max(float(mask.grid.voxel_mm.max()) for mask in masks))
    inside = np.any([mask.sample_nearest(grid.centres()) for mask in masks], axis=0)
    return Volume(inside.reshape(grid.shape), grid.affine)
