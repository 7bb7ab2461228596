"""From the file of `--regions` to definitions, and what is refused before any work."""

import hashlib
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from tractrel.atlas import store
from tractrel.atlas.cache import cached_folder
from tractrel.errors import BadDataError, MissingInputError
from tractrel.io.files import read_json, write_json
from tractrel.io.images import read_volume
from tractrel.io.tables.region_tables import (
    END,
    EXCLUDE,
    INCLUDE,
    START,
    RegionRow,
    read_region_rows,
)
from tractrel.io.tables.user_tables import plain_name
from tractrel.steps.regions.definition import Definition, Region, Router
from tractrel.steps.regions.masks import TemplateMasks

_MOST_INCLUDED = 8  # every order of them is tried
_CACHE = "courses-2"  # a new number makes every cache lay its courses again


def read_definitions(
    path: Path,
    atlas: store.Atlas,
    template: Path,
    taken: Collection[str] = (),
    only: Collection[str] = (),
) -> tuple[Definition, ...]:
    """By name, and `only` those if any are named. `taken` are the names of other tools' bundles."""
    rows: dict[str, list[RegionRow]] = defaultdict(list)
    names = {plain_name(name): (name, "another tool") for name in taken}
    names |= {plain_name(name): (name, f"the atlas {atlas.name}") for name in atlas.bundle_names}
    for row in read_region_rows(path):
        name, owner = names.setdefault(plain_name(row.bundle), (row.bundle, "this table"))
        if (name, owner) != (row.bundle, "this table"):
            remedy = "Spell both alike, or choose" if owner == "this table" else "Choose"
            raise BadDataError(
                f"{row.where}: {owner} has a bundle {name} already. {remedy} another name, such "
                f"as my_{row.bundle}."
            )
        rows[row.bundle].append(row)
    masks, router = TemplateMasks(atlas, template), Router(atlas, template)
    definitions = [
        _definition(path, rows[name], masks) for name in sorted(rows) if name in (only or rows)
    ]
    return tuple(each if each.own_labels else _routed_once(each, router) for each in definitions)


def _definition(path: Path, rows: Sequence[RegionRow], masks: TemplateMasks) -> Definition:
    name = rows[0].bundle
    regions = {
        row.where: Region(row.role, masks.of(row), () if row.image else row.labels, row.ball_mm)
        for row in rows
    }
    distinct = {region.rank: region for region in regions.values()}
    roles = [region.role for region in distinct.values()]
    if roles.count(INCLUDE) + (START in roles) + (END in roles) < 2:
        raise BadDataError(
            f"{path}: {name} needs two regions to run between. Give it a start and an end, or "
            "add a region to include."
        )
    if roles.count(INCLUDE) > _MOST_INCLUDED:
        raise BadDataError(
            f"{path}: {name} has over {_MOST_INCLUDED} regions to include. A streamline must pass "
            "them all. For any of several, join them in one mask, or list their labels in one row."
        )
    avoided = [region for region in regions.values() if region.role == EXCLUDE]
    for where, region in regions.items():
        if region.role != EXCLUDE and _is_within(region, avoided):
            raise BadDataError(
                f"{where}: this region lies wholly within what {name} excludes, so nothing can "
                "join it to the others. Check the roles."
            )
    return Definition(name, tuple(distinct[rank] for rank in sorted(distinct)))


def _is_within(region: Region, others: Sequence[Region]) -> bool:
    if not region.mask:
        return {*region.labels} <= {label for other in others for label in other.labels}
    points = region.mask.points_where(region.mask.data)
    inside = [other.mask.sample_nearest(points) for other in others if other.mask]
    return bool(np.any(inside, axis=0).all())


def _routed_once(definition: Definition, router: Router) -> Definition:
    def fill(draft: Path) -> None:
        routed = router.routed(definition)
        course = np.asarray(routed.course).tolist()
        content = {"Order": routed.order, "Course": course, "IsKnown": routed.is_known}
        write_json(draft / "course.json", content)

    key = definition.digest + router.atlas.content_hash + router.atlas.streamlines_digest
    folder = cached_folder(f"{_CACHE}/{hashlib.sha256(key.encode()).hexdigest()[:16]}", fill)
    stored = read_json(folder / "course.json")
    order, course = tuple(stored["Order"]), np.array(stored["Course"])
    return replace(definition, order=order, course=course, is_known=stored["IsKnown"])


def require_labels(definitions: Sequence[Definition], parcellation: Path | None) -> None:
    """Refuses a scan whose `parcellation` cannot give the regions that are the person's own."""
    if not (wanted := [(each.name, own) for each in definitions for own in each.own_labels]):
        return
    if not parcellation:
        raise MissingInputError(
            f"--regions defines {wanted[0][0]} by the person's parcellation, and this scan has "
            "none that goes with its T1w. Add their aparc+aseg beside the T1w, or give one in the "
            "template's space with --parcellation."
        )
    present = np.unique(read_volume(parcellation).data)
    for name, labels in wanted:
        if not np.isin(labels, present).any():
            raise BadDataError(
                f"{parcellation}: has no label {' or '.join(map(str, labels))}, by which --regions "
                f"defines {name}. Look its number up in FreeSurferColorLUT.txt."
            )
