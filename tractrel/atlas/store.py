"""The prepared atlas: a folder with a versioned manifest, streamlines and optional extras."""

import hashlib
import json
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from tractrel.errors import BadDataError
from tractrel.geometry.bundle import Bundle
from tractrel.geometry.resampling import resample
from tractrel.geometry.sides import holds_both_sides, on_the_right, side_names
from tractrel.geometry.streamlines import Streamlines
from tractrel.geometry.volume import Grid
from tractrel.inputs.bids.labels import bids_label
from tractrel.io.files import (
    atomic_folder,
    copy_file,
    file_digest,
    read_json,
    reading,
    require_format,
    write_json,
)
from tractrel.io.images import read_volume
from tractrel.io.streamlines.bundle_files import BundleFile, write_bundles

FORMAT_VERSION = 1
MANIFEST = "atlas.json"
STREAMLINES = "streamlines.trx"
TEMPLATE_IMAGE = "template.nii.gz"
AUTOENCODER = "autoencoder.npz"
LATENT_THRESHOLDS = "thresholds.json"
DFC_MODEL = "dfc.npz"
_SAMPLE_SIZE = 200


@dataclass(frozen=True, eq=False)
class Atlas:
    folder: Path
    name: str
    space: str
    licence: str
    stored_radii_mm: dict[str, float]
    stored_colours: dict[str, str]
    anatomical_names: dict[str, str]  # for clusters: the named bundle that each lies in
    clustering: dict[str, Any]  # how its clusters were made; empty for named bundles
    added: frozenset[str]  # the bundles that stand in for a tool's, and are not the atlas's own
    streamlines_digest: str
    content_hash: str

    @cached_property
    def midline_x(self) -> float:
        """Standard spaces have theirs at 0. An atlas's own template may lie anywhere."""
        if not (path := self.extra(TEMPLATE_IMAGE)):
            return 0.0
        brain = read_volume(path)
        return float(brain.points_where(brain.data > 0)[:, 0].mean(dtype=float))

    @cached_property
    def sides(self) -> dict[str, tuple[str, str]]:
        """For each stored bundle that holds both sides, the names of its left and right halves."""
        found: dict[str, tuple[str, str]] = {}
        for name in () if self.clustering else self.stored_radii_mm:
            taken = {half for halves in found.values() for half in halves}
            if holds_both_sides(self.sample(name), self.midline_x):
                halves = side_names(name)
                found[name] = (f"{name}_L", f"{name}_R") if taken & {*halves} else halves
        return found

    @cached_property
    def _sources(self) -> dict[str, str]:
        """For each bundle, the stored one that it is, or is half of. Halves follow their whole."""
        sources: dict[str, str] = {}
        for name in self.stored_radii_mm:
            halves = (each for each in self.sides.get(name, ()) if each not in self.stored_radii_mm)
            sources |= dict.fromkeys([name, *halves], name)
        return sources

    def stored_name(self, name: str) -> str:
        return self._sources[name]

    @cached_property
    def radii_mm(self) -> dict[str, float]:
        """For each bundle, the MDF within which a streamline can get its label."""
        return {name: self.stored_radii_mm[source] for name, source in self._sources.items()}

    @cached_property
    def colours(self) -> dict[str, str]:
        """For each bundle, as `#rrggbb`."""
        return {name: self.stored_colours[source] for name, source in self._sources.items()}

    @property
    def bundle_names(self) -> list[str]:
        """In the order of the labels. Halves follow their whole."""
        return list(self.radii_mm)

    @property
    def radii(self) -> np.ndarray:
        """In millimetres, in the order of `bundle_names`."""
        return np.array([*self.radii_mm.values()])

    @property
    def u_fibres_only(self) -> bool:
        return bool(self.clustering.get("UFibres"))

    def extra(self, name: str) -> Path | None:
        """One of the optional files, if the atlas has it."""
        return self.folder / name if (self.folder / name).exists() else None

    @cached_property
    def _file(self) -> BundleFile:
        return BundleFile(self.folder / STREAMLINES)

    def bundle(self, name: str) -> Streamlines:
        """A stored bundle or one of its halves, in the template's RAS+ mm."""
        if name in self.stored_radii_mm:
            return self._file.read(name).streamlines
        whole = self._sources[name]
        both = self.bundle(whole)
        return both[on_the_right(both, self.midline_x) == (name == self.sides[whole][1])]

    def sample(self, name: str) -> Streamlines:
        """Enough of a bundle to tell its course."""
        stored = name in self.stored_radii_mm
        return self._file.sample(name, _SAMPLE_SIZE) if stored else self.bundle(name)

    @cached_property
    def streamlines(self) -> Streamlines:
        """Of all bundles, in the order of `bundle_names`."""
        return Streamlines.concatenate(map(self.bundle, self.bundle_names))

    @cached_property
    def lines(self) -> np.ndarray:
        """The `streamlines` resampled, as `(n, 20, 3)` mm."""
        return resample(self.streamlines)

    @cached_property
    def labels(self) -> np.ndarray:
        """Each streamline's index in `bundle_names`."""
        counts = [self._file.count(name) or len(self.bundle(name)) for name in self.bundle_names]
        return np.repeat(np.arange(len(counts)), counts)


def centroid_colour(streamlines: Streamlines) -> str:
    """Position as colour (Brun et al. 2003): red for lateral, green anterior, blue superior."""
    x, y, z = streamlines.points.mean(axis=0)
    channels = np.clip([abs(x) / 55, (y + 80) / 130, (z + 40) / 100], 0, 1)
    return "#" + "".join(f"{int(30 + 200 * channel):02x}" for channel in channels)


def write_atlas(
    folder: Path,
    bundles: Mapping[str, Streamlines],
    radii_mm: Mapping[str, float],
    *,
    name: str,
    space: str,
    licence: str,
    anatomical_names: Mapping[str, str] | None = None,
    clustering: Mapping[str, Any] | None = None,
    added: Collection[str] = (),
) -> None:
    """Fill `folder`, which the caller makes appear atomically."""
    corners = np.concatenate([streamlines.bounds() for streamlines in bundles.values()])
    pieces = ((key, Bundle(lines, np.arange(len(lines)))) for key, lines in bundles.items())
    write_bundles(folder / STREAMLINES, pieces, Grid.around(corners, voxel_mm=1, margin_mm=1))
    write_json(
        folder / MANIFEST,
        {
            "FormatVersion": FORMAT_VERSION,
            "Name": bids_label(name) or "custom",
            "Space": space,
            "License": licence,
            "StreamlinesSHA256": file_digest(folder / STREAMLINES),
            "Clustering": dict(clustering or {}),
            "Bundles": {
                key: {
                    "RadiusMM": radii_mm[key],
                    "Color": centroid_colour(bundles[key]),
                    "AnatomicalName": (anatomical_names or {}).get(key),
                    **({"Added": True} if key in added else {}),
                }
                for key in sorted(bundles)
            },
        },
    )


def read_atlas(folder: Path) -> Atlas:
    """Opens a prepared atlas, and checks its manifest against its streamlines."""
    path = folder / MANIFEST
    manifest = read_json(path)
    require_format(path, manifest.get("FormatVersion"), FORMAT_VERSION)
    with reading(path, "an atlas manifest", AttributeError):
        bundles = manifest["Bundles"]
        radii_mm = {name: float(entry["RadiusMM"]) for name, entry in bundles.items()}
        name, space = bids_label(manifest["Name"]), bids_label(manifest["Space"])
        digest = manifest["StreamlinesSHA256"]
    if file_digest(folder / STREAMLINES) != digest:
        raise BadDataError(
            f"{folder / STREAMLINES}: differs from the file that {MANIFEST} describes. "
            "Copy the atlas again, or make a new one with `tractrel-tools atlas import`."
        )
    stored = set(BundleFile(folder / STREAMLINES).names)
    faulty = [key for key, radius in radii_mm.items() if key not in stored or not 0 < radius < 1e3]
    if faulty or not (radii_mm and name and space):
        raise BadDataError(
            f"{path}: needs a Name, a Space, and bundles that {STREAMLINES} holds, each with a "
            f"positive RadiusMM. Correct {', '.join(faulty) or 'it'}."
        )
    template = folder / TEMPLATE_IMAGE
    content = [digest, space, radii_mm, file_digest(template) if template.exists() else None]
    return Atlas(
        folder=folder,
        name=name,
        space=space,
        licence=str(manifest.get("License", "unknown")),
        stored_radii_mm=radii_mm,
        stored_colours={key: str(entry.get("Color", "#808080")) for key, entry in bundles.items()},
        anatomical_names={
            key: entry["AnatomicalName"]
            for key, entry in bundles.items()
            if entry.get("AnatomicalName")
        },
        clustering=manifest.get("Clustering", {}),
        added=frozenset(key for key, entry in bundles.items() if entry.get("Added")),
        streamlines_digest=digest,
        content_hash=hashlib.sha256(json.dumps(content).encode()).hexdigest(),
    )


def copy_atlas(atlas: Atlas, folder: Path) -> None:
    """To a folder that appears whole or not at all."""
    with atomic_folder(folder) as draft:
        for path in atlas.folder.glob("[!.]*.*"):
            copy_file(path, draft / path.name)
