"""An atlas with further bundles, which stand in for those that a tool gives and it lacks."""

import hashlib
import json
from collections.abc import Mapping
from pathlib import Path

from tractrel.atlas import store
from tractrel.atlas.cache import cached_folder
from tractrel.io.files import copy_file, file_digest
from tractrel.io.streamlines.files import read_streamlines
from tractrel.steps.label.science.template import default_radius_mm


def extended(atlas: store.Atlas, files: Mapping[str, Path]) -> store.Atlas:
    """Its own bundles keep their nodes, so that tools and labelers can be compared on them."""
    if not files:
        return atlas

    def fill(draft: Path) -> None:
        added = {name: read_streamlines(path) for name, path in files.items()}
        store.write_atlas(
            draft,
            {name: atlas.bundle(name) for name in atlas.stored_radii_mm} | added,
            atlas.stored_radii_mm | {name: default_radius_mm(own) for name, own in added.items()},
            name=atlas.name,
            space=atlas.space,
            licence=atlas.licence,
            anatomical_names=atlas.anatomical_names,
            clustering=atlas.clustering,
            added=added.keys(),
        )
        if image := atlas.extra(store.TEMPLATE_IMAGE):
            copy_file(image, draft / store.TEMPLATE_IMAGE)

    content = {name: file_digest(path) for name, path in files.items()}
    key = json.dumps([atlas.content_hash, atlas.streamlines_digest, content], sort_keys=True)
    digest = hashlib.sha256(key.encode()).hexdigest()[:16]
    return store.read_atlas(cached_folder(f"extended-atlases/{digest}", fill))
