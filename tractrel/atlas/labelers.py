"""The labelers, and how each is built from a prepared atlas.

The command line lists them, so all that is slow to load is imported where it is needed.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tractrel.errors import MissingInputError, UsageError, concerning

if TYPE_CHECKING:
    from tractrel.atlas.store import Atlas
    from tractrel.steps.label.science.protocol import Labeler

Extras = Mapping[str, Path]
DFC = "dfc"  # both a way to cluster, and the labeler that uses its network
# How `tractrel-tools atlas cluster` can make an atlas, as the methods paragraph says it.
CLUSTERINGS = {
    "spectral": "spectral clustering (Kai and Khan 2022)",
    "quickbundles": "QuickBundles (Garyfallidis et al. 2012)",
    DFC: "Deep Fiber Clustering (Chen et al. 2023)",
}


@dataclass(frozen=True)
class LabelerKind:
    make: Callable[[Atlas, Extras, float], Labeler]  # from its `ports` and the thresholds' scale
    method: str  # ends "Streamlines were assigned to the bundles by"
    # What it reads besides the atlas, with a description. Each is among its `files`, or is an
    # input of `init_bundles_wf`.
    ports: Mapping[str, str] = field(default_factory=dict)
    # By port, those that all scans share, from the atlas and the run's `Settings`. It raises if
    # one is missing. Records keep their digests, so that only scans with equal ones are pooled.
    files: Callable[[Atlas, Any], Extras] = lambda atlas, settings: {}
    # Raises for a scan that it cannot label, given whether that has a parcellation.
    check_scan: Callable[[Atlas, bool], None] = lambda atlas, has_parcels: None


def _template(atlas: Atlas, extras: Extras, scale: float) -> Labeler:
    from tractrel.atlas.derived import Anatomy
    from tractrel.steps.label.science.template import TemplateLabeler

    competing = Anatomy(atlas).competing
    return TemplateLabeler(atlas.lines[competing], atlas.labels[competing], scale * atlas.radii)


def _fiesta(atlas: Atlas, extras: Extras, scale: float) -> Labeler:
    import numpy as np

    from tractrel.atlas.autoencoder import latent_atlas
    from tractrel.atlas.derived import Anatomy
    from tractrel.io.files import read_json
    from tractrel.steps.label.science.fiesta import FiestaLabeler

    named = read_json(extras["thresholds"])
    thresholds = scale * np.array([named[name] for name in atlas.bundle_names], float)
    return FiestaLabeler(
        latent_atlas(atlas, extras["autoencoder"], Anatomy(atlas).competing), thresholds
    )


def _dfc(atlas: Atlas, extras: Extras, scale: float) -> Labeler:
    from tractrel.geometry.parcels import Parcellation
    from tractrel.io.images import read_volume
    from tractrel.io.weights import read_weights
    from tractrel.networks.fibre_embedding import KIND
    from tractrel.steps.label.science.dfc import DfcLabeler

    parcellation = Parcellation(read_volume(extras["parcels"])) if "parcels" in extras else None
    with concerning(extras[DFC]):
        return DfcLabeler(read_weights(extras[DFC], KIND), atlas.bundle_names, parcellation, scale)


def _dfc_network(atlas: Atlas, settings: Any) -> Extras:
    from tractrel.atlas.store import DFC_MODEL

    if not (weights := atlas.extra(DFC_MODEL)):
        raise UsageError(
            f"The atlas {settings.atlas} has no DFC network, which --labeler dfc needs. "
            "Make one that has with `tractrel-tools atlas cluster --method dfc`."
        )
    return {DFC: weights}


def _require_dfc_parcels(atlas: Atlas, has_parcels: bool) -> None:
    if atlas.clustering.get("Anatomy") and not has_parcels:
        raise MissingInputError(
            f"{atlas.folder}: its DFC network was trained with a parcellation. "
            "Pass --parcellation, or put the scan's own aparc+aseg beside its T1w."
        )


LABELERS = {
    "template": LabelerKind(
        _template,
        "the nearest atlas streamline by mean direct-flip distance, within a radius set per "
        "bundle (Kai and Khan 2022)",
    ),
    "fiesta": LabelerKind(
        _fiesta,
        "the nearest atlas streamline in the latent space of an autoencoder (FIESTA; Dumais et "
        "al. 2023)",
        {"autoencoder": "weights", "thresholds": "latent thresholds"},
    ),
    DFC: LabelerKind(
        _dfc,
        CLUSTERINGS[DFC],
        {DFC: "weights", "parcels": "a parcellation in template space"},
        _dfc_network,
        _require_dfc_parcels,
    ),
}


def make_labeler(name: str, atlas: Atlas, extras: Extras, threshold_scale: float = 1.0) -> Labeler:
    """`extras` are the files that a labeler needs besides the atlas, such as weights, by port."""
    from tractrel.steps.label.science.u_fibres import UFibreLabeler

    labeler = LABELERS[name].make(atlas, extras, threshold_scale)
    return UFibreLabeler(labeler) if atlas.u_fibres_only else labeler
