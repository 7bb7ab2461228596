"""Building each labeler from a prepared atlas. PyTorch loads only for those that need it."""

from collections.abc import Callable, Mapping
from pathlib import Path

import numpy as np

from tractrel.atlas.derived import Anatomy
from tractrel.atlas.store import Atlas
from tractrel.errors import concerning
from tractrel.io.files import read_json
from tractrel.io.images import read_volume
from tractrel.io.weights import read_weights
from tractrel.steps.label.science.protocol import Labeler
from tractrel.steps.label.science.template import TemplateLabeler
from tractrel.steps.label.science.u_fibres import UFibreLabeler

Extras = Mapping[str, Path]


def _template(atlas: Atlas, extras: Extras, scale: float) -> Labeler:
    competing = Anatomy(atlas).competing
    return TemplateLabeler(atlas.lines[competing], atlas.labels[competing], scale * atlas.radii)


def _fiesta(atlas: Atlas, extras: Extras, scale: float) -> Labeler:
    from tractrel.atlas.autoencoder import latent_atlas
    from tractrel.steps.label.science.fiesta import FiestaLabeler

    named = read_json(extras["thresholds"])
    thresholds = scale * np.array([named[name] for name in atlas.bundle_names], float)
    return FiestaLabeler(
        latent_atlas(atlas, extras["autoencoder"], Anatomy(atlas).competing), thresholds
    )


def _dfc(atlas: Atlas, extras: Extras, scale: float) -> Labeler:
    from tractrel.geometry.parcels import Parcellation
    from tractrel.networks.fibre_embedding import KIND
    from tractrel.steps.label.science.dfc import DfcLabeler

    parcellation = Parcellation(read_volume(extras["parcels"])) if "parcels" in extras else None
    with concerning(extras["dfc"]):
        return DfcLabeler(
            read_weights(extras["dfc"], KIND), atlas.bundle_names, parcellation, scale
        )


_MAKERS: dict[str, Callable[[Atlas, Extras, float], Labeler]] = {
    "template": _template,
    "fiesta": _fiesta,
    "dfc": _dfc,
}


def make_labeler(name: str, atlas: Atlas, extras: Extras, threshold_scale: float = 1.0) -> Labeler:
    """`extras` are the files that a labeler needs besides the atlas, such as weights, by name."""
    labeler = _MAKERS[name](atlas, extras, threshold_scale)
    return UFibreLabeler(labeler) if atlas.u_fibres_only else labeler
