"""Listing the files of BIDS trees, by kind."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from tractrel.errors import InvalidBidsError, MissingInputError, UsageError
from tractrel.io.files import read_json
from tractrel.io.images import IMAGE_EXTENSIONS
from tractrel.io.streamline_files import STREAMLINE_EXTENSIONS

KINDS = ("dwi", "tractogram", "scalar", "fod", "peaks", "mask", "t1w", "parcellation", "transform")
# pybids' own configurations drop `param`, `bundle`, `tract` and `track`.
_ENTITY_CONFIG = Path(__file__).with_name("entities.json")
_SHORT_NAMES = {
    "sub": "subject",
    "ses": "session",
    "acq": "acquisition",
    "dir": "direction",
    "rec": "reconstruction",
}
_SCALAR_SUFFIXES = ("fa", "md", "ad", "rd")
_PARCELLATIONS = ("aparcaseg", "aparc+aseg")
MAX_LABEL_LENGTH = 60  # keeps every output name within a file system's 255 bytes


@dataclass(frozen=True)
class BidsFile:
    path: Path
    entities: Mapping[str, str]
    kind: str

    def get(self, entity: str) -> str | None:
        return self.entities.get(entity)


def _kind(entities: Mapping[str, str], path: Path) -> str | None:
    suffix, extension = entities.get("suffix", ""), entities.get("extension", "")
    param = entities.get("param", "").lower()
    if "bundle" in entities or entities.get("tract", "wholebrain") != "wholebrain":
        return None
    if extension in STREAMLINE_EXTENSIONS:
        if "seg" in entities or "bundles" in path.parent.name:
            return None
        # pyAFQ puts a `desc` on everything but the whole brain.
        whole = suffix in ("tractogram", "streamlines") or (
            suffix == "tractography" and "desc" not in entities
        )
        return "tractogram" if whole else None
    if suffix == "xfm" and extension in (".h5", ".mat", ".nii", ".nii.gz"):
        return "transform"
    if extension not in IMAGE_EXTENSIONS or entities.get("part", "mag") != "mag":
        return None
    if param in ("fod", "fodf", "wm") or suffix == "fodf":
        return "fod" if entities.get("label", "WM") == "WM" else None
    if "peaks" in (param, suffix):
        return "peaks"
    if (param and suffix == "dwimap") or suffix.lower() in _SCALAR_SUFFIXES:
        return "scalar"
    if suffix == "dseg":
        named = (entities.get(key) for key in ("desc", "seg", "atlas"))
        return "parcellation" if any(name in _PARCELLATIONS for name in named) else None
    if suffix == "mask":
        return "mask" if "brain" in (entities.get("desc"), entities.get("label")) else None
    return {"dwi": "dwi", "T1w": "t1w"}.get(suffix) if "model" not in entities else None


def _check_description(root: Path) -> None:
    path = root / "dataset_description.json"
    lacking = [key for key in ("Name", "BIDSVersion") if key not in _description(root)]
    if lacking:
        cause = f"lacks {' and '.join(lacking)}" if path.exists() else "is missing"
        raise InvalidBidsError(
            f"{path}: {cause}, so this is not a BIDS dataset. Name the folder that holds "
            "the sub-* folders, and mend that file or pass --skip-bids-validation."
        )


def _description(root: Path) -> dict[str, Any]:
    try:
        return read_json(root / "dataset_description.json")
    except (MissingInputError, ValueError):
        return {}


def _check_raw_name(file: BidsFile, root: Path) -> None:
    from bids_validator import BIDSValidator

    is_raw = file.kind in ("dwi", "t1w") and not {"desc", "space"} & file.entities.keys()
    if is_raw and not BIDSValidator().is_bids(f"/{file.path.relative_to(root)}"):
        raise InvalidBidsError(
            f"{file.path}: this name or place is not valid BIDS. "
            "Rename or move the file, or pass --skip-bids-validation."
        )


def index_files(
    roots: Sequence[Path], subjects: Sequence[str], *, validate: bool
) -> list[BidsFile]:
    """The usable files under `roots`, the first of which is the BIDS folder."""
    from bids.layout import BIDSLayout, BIDSLayoutIndexer

    for root in roots:
        if not root.is_dir():
            raise MissingInputError(f"{root}: no such folder. Check the path, and any mounts.")
    if validate:
        _check_description(roots[0])
    # QSIRecon keeps each of its outputs in a dataset of its own.
    nested = [
        tree
        for root in roots
        for pattern in ("derivatives/qsirecon-*", "qsirecon-*")
        if root != roots[0] or _description(root).get("DatasetType") == "derivative"
        for tree in sorted(root.glob(pattern))
    ]
    wanted = "|".join(map(re.escape, subjects)) or "[a-zA-Z0-9+]+"
    ignore = [re.compile(rf"^/(?!sub-({wanted})(/|$))[^/]"), re.compile(r"/(\.[^/]|figures$)")]
    files = []
    for root in dict.fromkeys([*roots, *nested]):
        indexer = BIDSLayoutIndexer(validate=False, ignore=ignore, index_metadata=False)
        layout = BIDSLayout(root, validate=False, config=[str(_ENTITY_CONFIG)], indexer=indexer)
        derived = root != roots[0] or _description(root).get("DatasetType") == "derivative"
        for name in sorted(layout.get(return_type="filename")):
            entities = layout.parse_file_entities(name, config=list(layout.config.values()))
            if "subject" in entities and (kind := _kind(entities, Path(name))):
                files.append(BidsFile(Path(name), entities, kind))
                if validate and not derived:
                    _check_raw_name(files[-1], root)
    return files


def read_filters(path: Path) -> dict[str, dict[str, Any]]:
    """A `--bids-filter-file`: for each kind of file, the entities that it must have."""
    known = [entity["name"] for entity in read_json(_ENTITY_CONFIG)["entities"]]
    filters = {}
    for kind, conditions in read_json(path).items():
        if kind.lower() not in KINDS or not isinstance(conditions, dict):
            raise UsageError(
                f'{path}: "{kind}" is not a filter. Give an object of entities '
                f"under any of: {', '.join(KINDS)}."
            )
        named = {str(_SHORT_NAMES.get(key, key)): value for key, value in conditions.items()}
        named.pop("datatype", None)  # other BIDS Apps need it; here the kind says as much
        if unknown := sorted(named.keys() - set(known)):
            raise UsageError(f"{path}: unknown entity {unknown[0]}. Use {', '.join(known)}.")
        filters[kind.lower()] = named
    return filters


def same_label(entity: str, a: object, b: object) -> bool:
    """`run-01` is `run-1`, but `sub-01` is not `sub-1`."""
    if a is None or b is None:
        return a is b
    lead = {"run": "0", "extension": "."}.get(entity, "")
    return str(a).lstrip(lead) == str(b).lstrip(lead)


def passes(file: BidsFile, filters: Mapping[str, Mapping[str, Any]]) -> bool:
    """A condition is a label, `null` for none, `"*"` for any, or a list of these."""
    return all(
        any(
            entity in file.entities if value == "*" else same_label(entity, value, file.get(entity))
            for value in (allowed if isinstance(allowed, list) else [allowed])
        )
        for entity, allowed in filters.get(file.kind, {}).items()
    )
