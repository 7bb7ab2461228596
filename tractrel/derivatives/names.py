"""Where the output dataset may lie, and the names of a scan's files."""

from collections.abc import Iterable
from pathlib import Path

from tractrel.errors import CannotWriteError
from tractrel.inputs.bids.scan import ScanId

_TABLES = (
    "bundles",
    "profiles",
    "centroids",
    "embedding",
    "acceptance",
    "connections",
    "cluster_quality",
)
# BIDS 1.11 has no place yet for tractograms, diffusion models, transforms or these tables.
NOT_YET_BIDS = (
    "*.html",
    "logs",
    "centrelines",
    "group",
    "group-*",
    "atlas-*_description.json",  # the validator takes it for a sidecar of these ignored files
    "*_desc-nodes_dseg.*",
    "*_footprints.*",
    *(
        f"*_{suffix}.*"
        for suffix in ("tractogram", "dwimap", "xfm", "record", "figure", "plausibility")
    ),
    *(f"*_{kind.removeprefix('cluster_')}.*" for kind in _TABLES),
)


def _lies_below(path: Path, folder: Path) -> bool:
    return folder in path.parents


def check_writable_places(inputs: Iterable[Path], out_dir: Path, work_dir: Path) -> None:
    """Refuse folders in which tractrel's files could replace, or be mistaken for, the user's."""
    for option, folder in (("output", out_dir.resolve()), ("work", work_dir.resolve())):
        for source in (path.resolve() for path in inputs):
            # Below an output folder, tractrel writes only to its own few places.
            spared = option == "output" and _lies_below(source, folder / "sourcedata")
            covers = source.is_relative_to(folder) and not spared
            inside = folder.is_relative_to(source) and not _lies_below(
                folder, source / "derivatives"
            )
            if inside or covers:
                raise CannotWriteError(
                    f"{folder}: the {option} folder overlaps the input {source}. "
                    "Choose a folder outside it, or one of its own under derivatives/."
                )


def output_name(scan: ScanId, role: str, path: Path, atlas: str, space: str) -> str:
    """The BIDS name for a file of this role."""
    kind, *details = role.split(":")
    extension = "".join(path.suffixes)
    match kind, details:
        case "scalar", [name]:
            rest = f"model-tensor_param-{name}_dwimap"
        case "fod", []:
            rest = "model-csd_param-fod_label-WM_dwimap"
        case "peaks", []:
            rest = "model-csd_param-peaks_dwimap"
        case "mask", []:
            rest = "desc-brain_mask"
        case "tractogram", []:
            rest = f"tract-wholebrain_track-{path.stem}_tractogram"
        case "to_native", []:
            rest = f"from-dwi_to-{space}_mode-image_xfm"
        case "to_template", []:
            rest = f"from-{space}_to-dwi_mode-image_xfm"
        case "registered", []:
            rest = f"space-{space}_desc-registered_dwimap"
        case "registered_t1w", []:
            rest = f"space-{space}_desc-anatomy_dwimap"
        case "figure", []:
            rest = "desc-registration_figure"
        case "lesion", []:
            rest = f"space-{space}_label-lesion_mask"
        case "lesion_figure", []:
            rest = "desc-lesion_figure"
        case "plausibility", [what]:
            rest = f"desc-{what}_plausibility"
        case "native", [labeler, stage]:
            rest = f"atlas-{atlas}_seg-{labeler}_desc-{stage}_tractogram"
        case "template", [labeler, stage]:
            rest = f"space-{space}_atlas-{atlas}_seg-{labeler}_desc-{stage}_tractogram"
        case "export", [labeler, "nodes", label]:
            rest = f"atlas-{atlas}_seg-{labeler}_bundle-{label}_desc-nodes_dseg"
        case "export", [labeler, "template", stage, label]:
            rest = f"space-{space}_atlas-{atlas}_seg-{labeler}_bundle-{label}"
            rest += f"_desc-{stage}_tractogram"
        case "export", [labeler, stage, label]:
            rest = f"atlas-{atlas}_seg-{labeler}_bundle-{label}_desc-{stage}_tractogram"
        case "footprints", [labeler]:
            rest = f"space-{space}_atlas-{atlas}_seg-{labeler}_footprints"
        case _, [labeler] if kind in _TABLES:
            rest = f"atlas-{atlas}_seg-{labeler}_{kind.removeprefix('cluster_')}"
        case _:
            raise KeyError(f"The role {role} has no name")
    return f"{scan.stem}_{rest}{extension}"


def sidecar_name(name: str) -> str:
    return name.split(".")[0] + ".json"
