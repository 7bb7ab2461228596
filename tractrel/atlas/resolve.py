"""From what the user names with `--atlas` and `--space` to a prepared atlas."""

import difflib
import hashlib
import json
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from tractrel.atlas import store
from tractrel.atlas.cache import cached_folder
from tractrel.atlas.download import ENIGMA_LICENCE, HCP842_LICENCE, download_enigma, download_hcp842
from tractrel.atlas.importing import find_bundle_files, find_template_image, import_atlas
from tractrel.atlas.spaces import read_template, template_folder
from tractrel.errors import MissingInputError, UsageError
from tractrel.io.files import file_digest
from tractrel.runtime.progress import log
from tractrel.runtime.seeds import named_rng

_BUILT_IN = {
    "hcp842": (download_hcp842, HCP842_LICENCE),
    "enigma": (download_enigma, ENIGMA_LICENCE),
}
_CACHE = "atlases-2"  # a new number makes every cache prepare its atlases again


def resolve_atlas(name_or_folder: str) -> store.Atlas:
    """Preparation is automatic and cached. A folder wins over the built-in name."""
    folder = Path(name_or_folder).resolve()
    if (folder / store.MANIFEST).exists():
        return store.read_atlas(folder)
    if folder.is_dir():
        return store.read_atlas(_prepared_copy(folder))
    if name_or_folder not in _BUILT_IN:
        raise MissingInputError(
            f"{name_or_folder}: no such atlas. Use {', '.join(_BUILT_IN)}, a prepared atlas, "
            "or a folder with one streamline file per bundle."
        )

    def fill(draft: Path) -> None:
        download, licence = _BUILT_IN[name_or_folder]
        import_atlas(find_bundle_files(download()), draft, name=name_or_folder, licence=licence)

    return store.read_atlas(cached_folder(f"{_CACHE}/{name_or_folder}", fill))


def _prepared_copy(source: Path) -> Path:
    files, image = find_bundle_files(source), find_template_image(source)
    weights = source / store.AUTOENCODER if (source / store.AUTOENCODER).exists() else None
    content = {name: file_digest(path) for name, path in files.items()}
    extras = [path and file_digest(path) for path in (image, weights)]
    key = hashlib.sha256(json.dumps([source.name, content, extras]).encode()).hexdigest()[:16]

    def fill(draft: Path) -> None:
        log.info("Preparing the atlas in %s (%d bundles, once)", source, len(files))
        import_atlas(files, draft, name=source.name, template_image=image, autoencoder=weights)

    return cached_folder(f"{_CACHE}/{key}", fill)


def require_bundles(
    atlas: store.Atlas, wanted: Iterable[str], as_typed: str, others: Iterable[str] = ()
) -> None:
    """Refuses a name that the atlas lacks. `as_typed` is what the user called the atlas.

    `others` may be suggested too.
    """
    names = [*atlas.bundle_names, *dict.fromkeys(others)]
    for name in wanted:
        if name not in names:
            near = difflib.get_close_matches(name, names, cutoff=0.4) or names[:3]
            raise UsageError(
                f"The atlas {as_typed} has no bundle {name}. Try {', '.join(near)}, "
                f"or list them all with `tractrel-tools atlas info {as_typed}`."
            )


def atlas_template_folder(atlas: store.Atlas) -> Path:
    """The cached registration targets of the atlas's space."""
    return template_folder(atlas.space, atlas.extra(store.TEMPLATE_IMAGE))


def in_space(atlas: store.Atlas, space: str | None) -> store.Atlas:
    """The atlas carried into another standard space, by registering the two templates once.

    It keeps its hash, which thus names the same atlas at every site.
    """
    if space in (None, atlas.space):
        return atlas
    assert space is not None
    if atlas.extra(store.DFC_MODEL):
        raise UsageError(
            f"{atlas.folder}: its DFC network knows only {atlas.space}. "
            f"Leave out --space, or cluster again with --space {space}."
        )
    target = template_folder(space)

    def fill(draft: Path) -> None:
        from tractrel.steps.register.science.anatomical import register_t1w

        log.info("Carrying the atlas from %s to %s (once)", atlas.space, space)
        own = read_template(atlas_template_folder(atlas))
        found, _ = register_t1w(own.t1w, own.mask, read_template(target), named_rng(0, "space"))
        moved = {name: found.to_template.move(atlas.bundle(name)) for name in atlas.stored_radii_mm}
        store.write_atlas(
            draft,
            moved,
            atlas.stored_radii_mm,
            name=atlas.name,
            space=space,
            licence=atlas.licence,
            anatomical_names=atlas.anatomical_names,
            clustering=atlas.clustering,
        )

    carried = cached_folder(f"{_CACHE}/{atlas.name}-{atlas.content_hash[:16]}-{space}", fill)
    return replace(store.read_atlas(carried), content_hash=atlas.content_hash)
