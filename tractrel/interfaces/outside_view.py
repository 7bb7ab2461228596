"""The bundles that a scan does not show whole."""

from collections.abc import Iterable
from pathlib import Path

from tractrel.atlas.store import Atlas
from tractrel.checks.field_of_view import MAX_UNSEEN_SHARE, unseen_share
from tractrel.interfaces.ports import mask_path
from tractrel.io.images import read_volume


def outside_view(
    atlas: Atlas, names: Iterable[str], template_masks: dict[str, Path] | None
) -> dict[str, float]:
    """The bundles that leave the field of view, and how much of each does."""
    path = mask_path(template_masks, "unseen")
    if not path or not (unseen := read_volume(path)).data.any():
        return {}
    shares = {name: unseen_share(atlas.bundle(name), unseen) for name in names}
    return {name: share for name, share in shares.items() if share > MAX_UNSEEN_SHARE}
