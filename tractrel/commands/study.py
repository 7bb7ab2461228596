"""What all scans of a participant-level run have in common, checked before any work."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from tractrel.atlas import store
from tractrel.atlas.derived import Anatomy
from tractrel.atlas.doubts import check_atlas
from tractrel.atlas.labelers import LABELERS
from tractrel.atlas.parcellation import check_parcellation_file
from tractrel.atlas.resolve import atlas_template_folder, in_space, require_bundles, resolve_atlas
from tractrel.commands.settings import Settings
from tractrel.derivatives.methods import (
    N_STREAMLINES_BESIDE_CORRIDORS,
    N_STREAMLINES_FOR_CLUSTERS,
    Methods,
    is_given,
)
from tractrel.errors import BadDataError, UsageError
from tractrel.inputs.bids.labels import GIVEN
from tractrel.inputs.other_tools.bundle_names import BundleNames
from tractrel.inputs.other_tools.given import GivenBundles, find_given
from tractrel.io.files import file_digest
from tractrel.io.tables.name_tables import read_bundle_names
from tractrel.io.tables.region_tables import read_region_rows
from tractrel.io.tables.user_tables import plain_name
from tractrel.io.weights import read_weights
from tractrel.runtime.mrtrix import require_mrtrix
from tractrel.runtime.progress import some_of
from tractrel.steps.measure.science.outline import describe_outline
from tractrel.steps.regions.definition import Definition
from tractrel.steps.regions.reading import read_definitions
from tractrel.trust import Check, Consequence, checking

UNUSED_BUNDLE_NAME = Check("unused_bundle_name", Consequence.NOTE)
TRACKING_AGAINST_FILTER = Check("tracking_against_filter", Consequence.NOTE)


@dataclass(frozen=True, eq=False)
class Study:
    settings: Settings
    methods: Methods  # as they apply to this atlas
    source_atlas: store.Atlas  # as the user named it, with any weights
    atlas: store.Atlas  # in the chosen space
    template: Path
    bundles: tuple[str, ...]  # those of the atlas that tractrel's own labelers report
    given: GivenBundles | None = None
    extended_atlas: store.Atlas | None = None  # with the given bundles that the atlas lacks
    regions: tuple[Definition, ...] = ()

    def check_atlas(self) -> None:
        """The atlases that tractrel fetches itself are taken as published."""
        if (folder := Path(self.settings.atlas)).is_dir():
            check_atlas(self.source_atlas, folder)

    @cached_property
    def atlas_record(self) -> dict[str, Any]:
        atlas = self.atlas
        return {
            "Name": atlas.name,
            "Space": atlas.space,
            "SHA256": atlas.content_hash,
            "License": atlas.licence,
            "Clustering": atlas.clustering,
            "Bundles": self._bundle_records() | self._region_records(),
        }

    def _bundle_records(self) -> dict[str, dict[str, Any]]:
        if not self.given:
            return {name: self._bundle_record(name) for name in self.bundles}
        atlas, records = self._anatomy.atlas, {}
        given_as = {tool.labeler: self.given.given_as(tool) for tool in self.given.tools}
        added = [name for name in self.given.beyond_the_atlas if name in atlas.added]
        for name in (*self.atlas.bundle_names, *added):
            labelers = [e for e in self.methods.labelers if name in given_as.get(e, self.bundles)]
            if labelers:
                records[name] = self._bundle_record(name) | {
                    "Labelers": labelers,
                    "GivenAs": {tool: own[name] for tool, own in given_as.items() if name in own},
                    "FromCohort": name in added,
                }
        return records

    def _region_records(self) -> dict[str, dict[str, Any]]:
        own = [name for name in self.methods.labelers if not is_given(name)]
        labelers = {"Labelers": own} if self.given else {}
        return {each.name: each.record(self.atlas.midline_x) | labelers for each in self.regions}

    @cached_property
    def _anatomy(self) -> Anatomy:
        return Anatomy(self.extended_atlas or self.atlas)

    def _bundle_record(self, name: str) -> dict[str, Any]:
        atlas, model = self._anatomy.atlas, self._anatomy.model(name)
        return {
            "Color": atlas.colours[name],
            "AnatomicalName": atlas.anatomical_names.get(name),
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

    @cached_property
    def models(self) -> dict[str, Path]:
        """The weights and the like that all scans share, by the port that takes each."""
        classifier = {"classifier": path} if (path := self.settings.classifier) else {}
        return classifier | _labelers_files(self.settings, self.atlas)


def _labelers_files(settings: Settings, atlas: store.Atlas) -> dict[str, Path]:
    chosen = (kind for name, kind in LABELERS.items() if name in settings.methods.labelers)
    return {port: path for kind in chosen for port, path in kind.files(atlas, settings).items()}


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
    given = open_given(settings, names)
    beyond = given.beyond_the_atlas if given else ()
    defined = [row.bundle for row in read_region_rows(settings.regions)] if settings.regions else []
    sought = [name for name in settings.bundles if name not in (*beyond, *defined)]
    require_bundles(source, sought, settings.atlas, defined)
    _labelers_files(settings, source)  # to refuse before the atlas is warped
    atlas = in_space(source, settings.space)
    template = atlas_template_folder(atlas)
    check_parcellation_file(settings.parcellation, template)
    methods = _applicable(settings, atlas)
    chosen = tuple(name for name in names if name in (settings.bundles or names))
    regions = _open_regions(settings, atlas, template, beyond)
    if regions and not (chosen or given):
        methods = replace(methods, fill=False)
    if methods.needs_whole_brain and not (chosen or regions):
        raise UsageError("--bundles names none of the atlas's bundles. Use --labeler given alone.")
    if given:
        given = _only(given, settings.bundles)
        own = [name for name in methods.labelers if name != GIVEN]
        methods = replace(methods, labelers=(*own, *(tool.labeler for tool in given.tools)))
    return Study(settings, methods, source, atlas, template, chosen, given, regions=regions)


def _open_regions(
    settings: Settings, atlas: store.Atlas, template: Path, given: Sequence[str]
) -> tuple[Definition, ...]:
    if not settings.regions:
        return ()
    if not settings.methods.needs_whole_brain:
        raise UsageError(
            "--regions needs a labeler of tractrel's own. Use --labeler template given."
        )
    with checking(settings.selection.trust):
        return read_definitions(settings.regions, atlas, template, given, settings.bundles)


def open_given(settings: Settings, atlas_bundles: Sequence[str]) -> GivenBundles | None:
    if GIVEN not in settings.methods.labelers:
        return None
    chosen = read_bundle_names(settings.bundle_names) if settings.bundle_names else {}
    names = BundleNames(atlas_bundles, chosen)
    given = find_given(settings.selection, names, alone=not settings.methods.needs_whole_brain)
    present = {plain_name(own) for tool in given.tools for own in tool.own_names}
    if unused := [own for own in chosen if plain_name(own) not in present]:
        UNUSED_BUNDLE_NAME.report(
            f"{settings.bundle_names}: no tool gives a bundle called {some_of(unused, 10)}. The "
            "tool's names belong in the first column."
        )
    return given


def _only(given: GivenBundles, bundles: Sequence[str]) -> GivenBundles:
    chosen = replace(given, only=bundles)
    for tool in chosen.tools:
        if not chosen.given_as(tool):
            faults = (file.fault for file in tool.files if file.fault)
            if not tool.own_names and (fault := next(faults, None)):
                raise BadDataError(fault)
            raise UsageError(
                f"{tool.root}: none of its bundles ({some_of(list(given.given_as(tool)), 10)}) is "
                "left to report. Check --bundles and --bundle-names, or leave the folder out."
            )
    return chosen


def _applicable(settings: Settings, atlas: store.Atlas) -> Methods:
    """The user's choices, with the defaults that suit this atlas and each other."""
    methods = settings.methods
    if atlas.clustering:
        # A cluster is whatever the cohort's tracking gave, so there is no ideal bundle to obey or
        # to fill towards. Tracking in corridors needs the rules, though.
        methods = replace(methods, fill=False, anatomy=methods.track_bundles == "always")
    if methods.is_filtered and methods.track_bundles == "always":
        TRACKING_AGAINST_FILTER.report(
            "--track-bundles always is passed over, since it would undo the filter."
        )
    if methods.is_filtered or not methods.anatomy or not methods.needs_whole_brain:
        methods = replace(methods, track_bundles="never")
    if not settings.sized and methods.track_bundles != "never":
        return replace(methods, n_streamlines=N_STREAMLINES_BESIDE_CORRIDORS)
    if not settings.sized and atlas.clustering and not methods.is_filtered:
        return replace(methods, n_streamlines=N_STREAMLINES_FOR_CLUSTERS)
    return methods
