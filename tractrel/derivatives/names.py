"""Where the output dataset may lie, and what in it BIDS does not know."""

from collections.abc import Iterable
from pathlib import Path

from tractrel.errors import CannotWriteError

_TABLES = ("bundles", "profiles", "centroids", "embedding", "acceptance", "connections", "quality")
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
    "*_desc-confounds_timeseries.*",
    *(
        f"*_{suffix}.*"
        for suffix in ("tractogram", "dwimap", "xfm", "record", "figure", "plausibility")
    ),
    *(f"*_{kind}.*" for kind in _TABLES),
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


def sidecar_name(name: str) -> str:
    """Of the JSON file that describes the file `name`."""
    return name.split(".")[0] + ".json"
