"""What a file is, going by its name and by the conventions of the pipelines that write such."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from tractrel.geometry.diffusion_series import TENSOR_MAPS
from tractrel.io.images import IMAGE_EXTENSIONS
from tractrel.io.streamlines.files import STREAMLINE_EXTENSIONS

KINDS = (
    *("dwi", "tractogram", "scalar", "fod", "peaks", "mask", "t1w", "parcellation", "transform"),
    *("lesion", "bundle", "weights"),
)
BUNDLE = "bundle"  # another tool's, which `bundle_files` finds
WEIGHTS = "weights"  # of a tractogram's streamlines
# BIDS's quantitative maps. Each is named for its suffix, less `map`.
_QUANTITATIVE_SUFFIXES = (
    *("T1map", "R1map", "T2map", "R2map", "T2starmap", "R2starmap", "T1rho", "PDmap"),
    *("MTRmap", "MTsat", "MTVmap", "MWFmap", "Chimap"),
)
# The kinds of files that only look like inputs.
ODD_STREAMLINES, ODD_IMAGE, ODD_WEIGHTS = "odd streamlines", "odd image", "odd weights"
SPARE_TRACTOGRAM, WORKING_STREAMLINES = "spare tractogram", "working streamlines"
REVERSED_IMAGE = "reversed image"  # under fmap/; only a series that is corrected takes one
# Centroids, and the folders in which WMA keeps its steps.
_WORKING = re.compile(r"(?i)(?<![a-z])centroids?(?![a-z])|/(FiberClustering|TractRegistration)/")
_WEIGHTS_NAME = re.compile(
    r"(?i)^(?!.*[_-](mu|coeffs?|stats)\.).*(weights|sift2).*\.(csv|txt|tsv)$"
)
_NO_INPUT_SUFFIXES = (
    *("mask", "dseg", "probseg", "xfm", "dwiref", "sbref", "epi", "b0", "b0ref", "anat", "T1w"),
    *("cnr", "trace", "colFA", "expADC", "S0map", "roi"),
)
_FOD_PARAMS = ("fod", "fodf", "wm", "sh", "wmsh")
_NO_FOD_MODELS = ("csa", "opdt", "gq")  # pyAFQ names their diffusion ODFs as it does FODs
_PARCELLATIONS = ("aparcaseg", "aparc+aseg")
# Maps that describe the fit, or depend on how the head lay, and not on the tissue.
_BY_PRODUCT_MODELS = ("mtnorm",)
_BY_PRODUCT_PARAMS = (
    *("txx", "txy", "txz", "tyy", "tyz", "tzz", "ha", "rd1", "rd2"),
    *("tensor", "diffusivity", "direction", "rgb", "evec", "evecs", "evals", "mapcoeffs"),
    *("csfsh", "gmsh", "am", "apm", "s0", "b0", "bzero"),
    *("rmse", "nrmse", "residual", "lapnorm", "inliermask"),
    *("cfa", "pdd", "odf", "aodf", "cnr", "r2", "rsquared", "regularization"),
)


@dataclass(frozen=True, eq=False)
class BidsFile:
    path: Path
    entities: Mapping[str, str]
    kind: str
    pipeline: str = ""  # what its dataset's description names, in lower case
    fault: str | None = None  # why its name is not valid BIDS

    def get(self, entity: str) -> str | None:
        """The label of an entity, by its long name, such as "session"."""
        return self.entities.get(entity)


def kind_of(entities: Mapping[str, str], path: Path) -> str | None:
    """One of `KINDS`, or None for a file that is no input of a whole scan."""
    suffix, extension = entities.get("suffix", ""), entities.get("extension", "")
    param = entities.get("param", "").lower()
    if "bundle" in entities or entities.get("tract", "wholebrain") != "wholebrain":
        return None
    if extension in STREAMLINE_EXTENSIONS:
        if "seg" in entities or "bundles" in path.parent.name or entities.get("desc") == "bundles":
            return None
        # pyAFQ puts a `desc` on everything but the whole brain.
        whole = suffix in ("tractogram", "streamlines") or (
            suffix == "tractography" and "desc" not in entities
        )
        is_old_qsirecons = "_desc-tracks_" in path.name
        return "tractogram" if (whole or is_old_qsirecons) and not is_working(path) else None
    if _WEIGHTS_NAME.match(path.name):
        return WEIGHTS
    if suffix == "xfm" and extension in (".h5", ".mat", ".nii", ".nii.gz"):
        return "transform"
    if extension not in IMAGE_EXTENSIONS or entities.get("part", "mag") != "mag":
        return None
    if param in _FOD_PARAMS or suffix == "fodf":
        is_other = suffix == "probseg" or entities.get("model", "").lower() in _NO_FOD_MODELS
        return "fod" if entities.get("label", "WM") == "WM" and not is_other else None
    if "peaks" in (param, suffix):
        return "peaks"
    if (param and suffix == "dwimap") or suffix.lower() in TENSOR_MAPS:
        return "scalar"
    if suffix in _QUANTITATIVE_SUFFIXES:
        return "scalar"
    if suffix == "dseg":
        named = (entities.get(key) for key in ("desc", "seg", "atlas"))
        return "parcellation" if any(name in _PARCELLATIONS for name in named) else None
    if suffix == "roi":
        return "lesion" if path.parent.name in ("anat", "dwi") else None
    if suffix == "mask":
        names = [entities.get(key, "").lower() for key in ("label", "desc")]
        if entities.get("label") == "L" or "lesion" in names:
            return "lesion"
        return "mask" if "brain" in (entities.get("desc"), entities.get("label")) else None
    return {"dwi": "dwi", "T1w": "t1w"}.get(suffix) if "model" not in entities else None


def lookalike_of(entities: Mapping[str, str], path: Path) -> str | None:
    """The kind of a file that has no `kind_of`, but that a user may have meant as an input."""
    suffix, extension = entities.get("suffix", ""), entities.get("extension", "")
    if extension in STREAMLINE_EXTENSIONS:
        return WORKING_STREAMLINES if is_working(path) else ODD_STREAMLINES
    if _WEIGHTS_NAME.match(path.name):  # of one bundle
        return ODD_WEIGHTS
    if suffix == "epi" and extension in IMAGE_EXTENSIONS and entities.get("part", "mag") == "mag":
        return REVERSED_IMAGE
    is_known = suffix in _NO_INPUT_SUFFIXES or {"param", "part", "bundle", "stat"} & entities.keys()
    is_near = "dwi" in path.parts[-3:-1] or suffix == "UNIT1"
    return ODD_IMAGE if extension in IMAGE_EXTENSIONS and is_near and not is_known else None


def is_working(path: Path) -> bool:
    """Whether these streamlines are a tool's working files, going by the person's own folders."""
    below = re.split("/sub-[^/]*(?=/)", path.as_posix(), maxsplit=1)[-1]
    return bool(_WORKING.search(re.sub("(sub|ses)-[a-zA-Z0-9+-]+", "", below)))


def is_quantitative(file: BidsFile) -> bool:
    """Such a map comes from another acquisition, so the head may have lain otherwise."""
    return file.get("suffix") in _QUANTITATIVE_SUFFIXES


def is_by_product(file: BidsFile) -> bool:
    """Whether a map describes its fit, and not the tissue."""
    model, param = ((file.get(key) or "").lower() for key in ("model", "param"))
    is_penalty = param == "alpha" and "shore" in model  # other models' alpha is of the tissue
    return file.kind == "scalar" and (
        model in _BY_PRODUCT_MODELS or param in _BY_PRODUCT_PARAMS or is_penalty
    )


def same_label(entity: str, a: object, b: object) -> bool:
    """`run-01` is `run-1`, but `sub-01` is not `sub-1`."""
    if a is None or b is None:
        return a is b
    lead = {"run": "0", "extension": "."}.get(entity, "")
    return str(a).lstrip(lead) == str(b).lstrip(lead)
