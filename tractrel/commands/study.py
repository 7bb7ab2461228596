"""What all scans of a participant-level run have in common, checked before any work."""

from dataclasses import asdict, dataclass, replace
from functools import cached_property
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from tractrel.atlas import store
from tractrel.atlas.derived import Anatomy
from tractrel.atlas.parcellation import check_parcellation_file
from tractrel.atlas.resolve import atlas_template_folder, in_space, require_bundles, resolve_atlas
from tractrel.bids.methods import (
    N_STREAMLINES_BESIDE_CORRIDORS,
    N_STREAMLINES_FOR_CLUSTERS,
    Methods,
)
from tractrel.commands.settings import Settings
from tractrel.errors import UsageError
from tractrel.io.files import file_digest
from tractrel.io.weights import read_weights
from tractrel.reports.outlines import describe_outline
from tractrel.runtime.mrtrix import require_mrtrix
from tractrel.runtime.progress import log


@dataclass(frozen=True, eq=False)
class Study:
    settings: Settings
    methods: Methods  # as they apply to this atlas
    source_atlas: store.Atlas  # as the user named it, with any weights
    atlas: store.Atlas  # in the chosen space
    template: Path
    bundles: tuple[str, ...]  # those to report

    @cached_property
    def atlas_record(self) -> dict[str, Any]:
        atlas = self.atlas
        return {
            "Name": atlas.name,
            "Space": atlas.space,
            "SHA256": atlas.content_hash,
            "License": atlas.licence,
            "Clustering": atlas.clustering,
            "Bundles": {name: self._bundle_record(name) for name in self.bundles},
        }

    @cached_property
    def _anatomy(self) -> Anatomy:
        return Anatomy(self.atlas)

    def _bundle_record(self, name: str) -> dict[str, Any]:
        model = self._anatomy.model(name)
        return {
            "Color": self.atlas.colours[name],
            "AnatomicalName": self.atlas.anatomical_names.get(name),
            "NodesRun": model.direction,
            "Centreline": " ".join(f"{value:.1f}" for value in model.course.ravel()),
            **describe_outline(model.streamlines),
        }

    @cached_property
    def methods_record(self) -> dict[str, Any]:
        parcellation = self.settings.parcellation
        return asdict(self.methods) | {
            "parcellation": parcellation and file_digest(parcellation)[:12]
        }


def require_tools(methods: Methods) -> None:
    if methods.tracker == "mrtrix":
        require_mrtrix("--tracker mrtrix")
    if methods.plausibility == "rsift":
        require_mrtrix("--plausibility rsift")
    if methods.clean and methods.clean_embedding == "umap" and not find_spec("umap"):
        raise UsageError("--clean-embedding umap needs umap-learn. Run `pip install umap-learn`.")


def open_study(settings: Settings) -> Study:
    require_tools(settings.methods)
    if settings.classifier:
        read_weights(settings.classifier, "plausibility classifier")
    source = resolve_atlas(settings.atlas)
    names = source.bundle_names
    require_bundles(source, settings.bundles, settings.atlas)
    if "dfc" in settings.methods.labelers and not source.extra(store.DFC_MODEL):
        raise UsageError(
            f"The atlas {settings.atlas} has no DFC network, which --labeler dfc needs. "
            "Make one that has with `tractrel-tools atlas cluster --method dfc`."
        )
    atlas = in_space(source, settings.space)
    template = atlas_template_folder(atlas)
    check_parcellation_file(settings.parcellation, template)
    methods = _applicable(settings, atlas)
    chosen = tuple(name for name in names if name in (settings.bundles or names))
    return Study(settings, methods, source, atlas, template, chosen)


def _applicable(settings: Settings, atlas: store.Atlas) -> Methods:
    """The user's choices, with the defaults that suit this atlas and each other."""
    methods = settings.methods
    if atlas.clustering:
        # A cluster is whatever the cohort's tracking gave, so there is no ideal bundle to obey or
        # to fill towards. Tracking in corridors needs the rules, though.
        methods = replace(methods, fill=False, anatomy=methods.track_bundles == "always")
    if methods.is_filtered and methods.track_bundles == "always":
        log.warning("--track-bundles always is passed over, since it would undo the filter.")
    if methods.is_filtered or not methods.anatomy:
        methods = replace(methods, track_bundles="never")
    if not settings.sized and methods.track_bundles != "never":
        return replace(methods, n_streamlines=N_STREAMLINES_BESIDE_CORRIDORS)
    if not settings.sized and atlas.clustering and not methods.is_filtered:
        return replace(methods, n_streamlines=N_STREAMLINES_FOR_CLUSTERS)
    return methods
