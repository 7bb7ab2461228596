"""Preparing an atlas from one streamline file per bundle."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from tractrel.atlas import store
from tractrel.atlas.spaces import DEFAULT_SPACE
from tractrel.errors import BadDataError, MissingInputError
from tractrel.geometry.streamlines import Streamlines
from tractrel.inputs.bids.labels import bids_label
from tractrel.inputs.other_tools.bundle_names import storable
from tractrel.io.files import copy_file
from tractrel.io.images import read_volume, write_volume
from tractrel.io.streamlines.files import read_streamlines, streamline_extension
from tractrel.io.weights import read_weights
from tractrel.runtime.seeds import named_rng
from tractrel.steps.label.science.template import default_radius_mm
from tractrel.trust import Check, Consequence

EMPTY_ATLAS_BUNDLE = Check("empty_atlas_bundle", Consequence.NOTE)
MAX_PER_BUNDLE = 5000
_TEMPLATE_NAMES = (store.TEMPLATE_IMAGE, "mni_masked.nii.gz")
_MNI_BOX_MM = np.array([[-95, -130, -110], [95, 95, 105]])


def find_bundle_files(folder: Path) -> dict[str, Path]:
    """Bundle files at any depth, each named after its file."""
    files: dict[str, Path] = {}
    for path in sorted(folder.rglob("*")):
        parts = path.relative_to(folder).parts
        extension = streamline_extension(path)
        if not extension or "whole_brain" in parts or any(part[0] == "." for part in parts):
            continue
        name = storable(path.name[: -len(extension)])
        if name in files:
            raise BadDataError(
                f"{files[name]} and {path} would both be the bundle {name}. "
                "Remove or rename one, or name the subfolder that holds the bundles."
            )
        files[name] = path
    if misspelt := files.pop("IF0F_R", None):  # with a zero: in DIPY's HCP842, a copy of IFOF_R
        files.setdefault("IFOF_R", misspelt)
    if not files:
        raise MissingInputError(
            f"{folder}: holds neither {store.MANIFEST} nor streamline files. "
            "Name a prepared atlas, or a folder with one TRK, TCK or TRX file per bundle."
        )
    return files


def find_template_image(folder: Path) -> Path | None:
    """The brain-only T1w beside an atlas's bundles, if they have a space of their own."""
    return next((folder / name for name in _TEMPLATE_NAMES if (folder / name).exists()), None)


def import_atlas(
    files: Mapping[str, Path],
    folder: Path,
    *,
    name: str,
    space: str | None = None,
    licence: str = "unknown",
    template_image: Path | None = None,
    autoencoder: Path | None = None,
    radius_mm: float | None = None,
) -> None:
    """Fills `folder` from each bundle's file. Without a `template_image`, they lie in MNI space."""
    bundles = {}
    for bundle, path in files.items():
        streamlines = _read_bundle(bundle, path)
        if not len(streamlines):
            EMPTY_ATLAS_BUNDLE.report(
                f"{path} has no usable streamline, and is left out of the atlas."
            )
            continue
        if not template_image:
            _require_in_mni(streamlines, path)
        bundles[bundle] = streamlines
    if not bundles:
        raise BadDataError(f"The atlas {name} has no usable streamline. Check its files.")
    if template_image:
        write_volume(folder / store.TEMPLATE_IMAGE, read_volume(template_image))
    if autoencoder:
        read_weights(autoencoder, "autoencoder")
        copy_file(autoencoder, folder / store.AUTOENCODER)
    own_space = (bids_label(name) or "custom") if template_image else DEFAULT_SPACE
    radii = {key: radius_mm or default_radius_mm(lines) for key, lines in bundles.items()}
    store.write_atlas(folder, bundles, radii, name=name, space=space or own_space, licence=licence)


def _read_bundle(name: str, path: Path) -> Streamlines:
    streamlines = read_streamlines(path)
    usable = np.flatnonzero(streamlines.usable())
    return streamlines[np.sort(named_rng(0, "atlas", name).permutation(usable)[:MAX_PER_BUNDLE])]


def _require_in_mni(streamlines: Streamlines, path: Path) -> None:
    inside = (streamlines.points >= _MNI_BOX_MM[0]) & (streamlines.points <= _MNI_BOX_MM[1])
    if inside.all(axis=1).mean() < 0.5:
        raise BadDataError(
            f"{path}: lies outside the head in MNI space. Save it in RAS+ millimetres, or put "
            f"the brain-only T1w of its own space beside it as {store.TEMPLATE_IMAGE}."
        )
