"""The inputs that several interfaces share, and how they are read."""

import hashlib
from pathlib import Path
from typing import Any

from nipype.interfaces.base import Directory, File, traits

from tractrel.atlas.resolve import resolve_atlas
from tractrel.atlas.store import MANIFEST
from tractrel.derivatives.records import STAGES
from tractrel.engine.step import StepInputs
from tractrel.geometry.parcels import Parcellation
from tractrel.geometry.warp import Warp
from tractrel.io.files import file_digest
from tractrel.io.images import read_volume
from tractrel.io.itk_transforms import read_warp
from tractrel.io.streamlines.bundle_files import BundleFile


class AtlasInputs(StepInputs):
    atlas = Directory(desc="a prepared atlas, or a folder with one file per bundle")

    def get_hashval(self, hash_method: str | None = None) -> tuple[list[Any], str]:
        """Nipype knows a folder only by its name."""
        described, digest = super().get_hashval(hash_method)
        if not self.atlas:
            return described, digest
        manifest = Path(self.atlas, MANIFEST)
        content = (
            file_digest(manifest) if manifest.exists() else resolve_atlas(self.atlas).content_hash
        )
        both = hashlib.sha256((digest + content).encode()).hexdigest()[:32]
        return [*described, ("atlas_content", content)], both


class MaskInputs(StepInputs):
    masks = traits.Dict(traits.Str, File, desc="those that the scan brings, by their role")


class TemplateMaskInputs(StepInputs):
    template_masks = traits.Dict(
        traits.Str, File, desc="the scan's masks in template space, by name"
    )


class StageInputs(StepInputs):
    labelled = File(desc="TRX with a group per bundle")
    cleaned = File(desc="the same after cleaning")
    filled = File(desc="the same with generated streamlines")


class ScanTableInputs(StageInputs):
    labeler = traits.Str(mandatory=True, desc="what made the bundles")
    scan_columns = traits.Dict(traits.Str, traits.Str, desc="how tables name the scan")


def read_stages(inputs: StageInputs) -> dict[str, BundleFile]:
    """The bundles at each stage that there is, in order."""
    return {stage: BundleFile(path) for stage in STAGES if (path := getattr(inputs, stage))}


def mask_path(masks: dict[str, Path] | None, name: str) -> Path | None:
    """From the port `masks` or `template_masks`, which may be unset."""
    return (masks or {}).get(name)


def read_parcels(path: Path | None) -> Parcellation | None:
    """From a port that may be unset."""
    return Parcellation(read_volume(path)) if path else None


def read_optional_warp(path: Path | None) -> Warp:
    """An unset port gives the warp that moves nothing."""
    return read_warp(path) if path else Warp(())
