"""What all scans of a participant-level run have in common, checked before any work."""

from dataclasses import asdict, dataclass, replace
from functools import cached_property
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from tractrel.atlas import store
from tractrel.atlas.parcellation import check_parcellation_file
from tractrel.atlas.resolve import atlas_template_folder, in_space, require_bundles, resolve_atlas
from tractrel.bids.methods import N_STREAMLINES_BESIDE_CORRIDORS, Methods
from tractrel.commands.settings import Settings
from tractrel.errors import UsageError
from tractrel.io.files import file_digest
from tractrel.io.weights import read_weights
from tractrel.measures.summary import Model
from tractrel.reports.outlines import describe_outline
from tractrel.runtime.mrtrix import require_mrtrix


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

    def _bundle_record(self, name: str) -> dict[str, Any]:
        model = Model(self.atlas.bundle(name))
        return {
            "Color": self.atlas.colours[name],
            "AnatomicalName": self.atlas.anatomical_names.get(name),
            "NodesRun": model.direction,
            "Centreline": " ".join(f"{value:.1f}" for value in model.centroid.ravel()),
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
    # A cluster is whatever the cohort's tracking gave, so there is no ideal bundle to fill towards.
    methods = replace(settings.methods, fill=settings.methods.fill and not atlas.clustering)
    if methods.track_bundles == "auto" and (atlas.clustering or not methods.anatomy):
        methods = replace(methods, track_bundles="never")
    if methods.track_bundles != "never" and not settings.sized:
        methods = replace(methods, n_streamlines=N_STREAMLINES_BESIDE_CORRIDORS)
    chosen = tuple(name for name in names if name in (settings.bundles or names))
    return Study(settings, methods, source, atlas, template, chosen)
