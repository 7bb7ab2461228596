"""Listing the files of BIDS trees, by kind."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from tractrel.errors import InvalidBidsError, MissingInputError, UsageError
from tractrel.inputs.bids.filters import LONG_NAMES, SHORT_NAMES, Filters
from tractrel.inputs.bids.kinds import BUNDLE, WEIGHTS, BidsFile, kind_of, lookalike_of
from tractrel.inputs.bids.walking import files_of_people
from tractrel.inputs.other_tools import pyafq
from tractrel.inputs.other_tools.bundle_files import entities_of_folders, find_bundle_files
from tractrel.io.files import read_json
from tractrel.runtime.progress import log

# pybids' own configurations drop `param`, `bundle`, `tract` and `track`.
_ENTITY_CONFIG = Path(__file__).with_name("entities.json")
_LABEL = "[a-zA-Z0-9+-]+"
_DESCRIPTION = "dataset_description.json"
# Raw BIDS has these too, so a filter that names one is no slip even if no file has it.
_RAW_ENTITIES = ("task", "echo", "ceagent", "chunk", "flip", "inv", "mt", "hemi", "cohort", "den")


@dataclass
class Index:
    files: list[BidsFile] = field(default_factory=list)  # those that the filters allow
    lookalikes: list[BidsFile] = field(default_factory=list)  # no inputs, though they seem so
    entities: set[str] = field(default_factory=set)  # of all files


def index_files(
    roots: Sequence[Path], subjects: Sequence[str], filters: Filters, *, validate: bool
) -> Index:
    """The usable files under `roots`, the first of which is the BIDS folder."""
    _require_folders(roots)
    index, first = Index(), roots[0]
    own = list(_tree(first, subjects, filters, index))
    kind = _description(first).get("DatasetType")
    # sf-tractomics writes no description at all.
    undescribed = not (first / _DESCRIPTION).exists() and (
        any(map(_is_derived, own)) or any(find_bundle_files(first, subjects, filters))
    )
    if validate and not undescribed:
        _check_description(first)
    if validate and not undescribed and kind != "derivative":
        own = [_with_name_checked(file, first) for file in own]
    is_raw = kind != "derivative" and not all(map(_is_derived, own))
    index.files = own
    for root in input_trees(roots, is_raw=is_raw)[1:]:
        index.files += _tree(root, subjects, filters, index)
    known = {entity["name"] for entity in read_json(_ENTITY_CONFIG)["entities"]} | index.entities
    # With only some people indexed, the entity may be in the names of others.
    if (unknown := sorted(filters.entities - known - {*_RAW_ENTITIES})) and not subjects:
        raise UsageError(
            f"{filters.path}: unknown entity {unknown[0]}. Use {', '.join(sorted(known))}."
        )
    return index


def input_trees(roots: Sequence[Path], *, is_raw: bool | None = None) -> list[Path]:
    """With those in which QSIRecon keeps its outputs. Raw BIDS's derivatives must be named."""
    _require_folders(roots)
    if is_raw is None:
        description = _description(roots[0])
        is_raw = bool(description) and description.get("DatasetType") != "derivative"
    nested = [
        tree
        for root in roots[is_raw:]
        for pattern in ("derivatives/qsirecon-*", "qsirecon-*")
        for tree in sorted(root.glob(pattern))
        if tree.is_dir()
    ]
    return list(dict.fromkeys([*roots, *nested]))


def _require_folders(roots: Sequence[Path]) -> None:
    for root in roots:
        if not root.is_dir():
            raise MissingInputError(f"{root}: no such folder. Check the path, and any mounts.")


def _tree(
    root: Path, subjects: Sequence[str], filters: Filters, index: Index
) -> Iterator[BidsFile]:
    allowed = _allowed(root, subjects, filters)
    patterns = {each["name"]: re.compile(each["pattern"]) for each in _config(filters)["entities"]}
    own_folder = re.compile(rf"{re.escape(str(root).rstrip('/'))}/sub-{_LABEL}/")
    names = list(filter(own_folder.match, files_of_people(root, subjects)))
    pipeline = pyafq.pipeline_of(_pipeline(root), names)
    for name in names:
        path, ending = Path(name), name[name.rindex("/") :]
        matches = ((entity, pattern.search(ending)) for entity, pattern in patterns.items())
        named = _any_entities(path) | {entity: found[1] for entity, found in matches if found}
        entities = pyafq.modernised(named, path.name)
        index.entities |= entities.keys()
        if "subject" not in entities and kind_of(entities, path) == WEIGHTS:
            entities |= entities_of_folders(path, root)
        if "subject" not in entities or filters.ignores(path):
            continue
        if kind := kind_of(entities, path):
            is_plain = entities == named  # pybids knows only the name
            if name in allowed.get(kind, [name]) if is_plain else filters.admits(kind, entities):
                yield BidsFile(path, _space_of_folder(path, root) | entities, kind, pipeline)
        elif kind := lookalike_of(entities, path):
            index.lookalikes.append(BidsFile(path, entities, kind))


def _allowed(root: Path, subjects: Sequence[str], filters: Filters) -> dict[str, set[str]]:
    """For each kind that has a filter, the files that pass it."""
    if not (kinds := filters.conditions.keys() - {BUNDLE}):
        return {}
    from bids.layout import BIDSLayout, BIDSLayoutIndexer

    log.info("Applying %s to %s", filters.path, root)
    wanted = "|".join(map(re.escape, subjects)) or _LABEL
    ignore = [re.compile(rf"^/(?!sub-({wanted})(/|$))[^/]"), re.compile(r"/(\.[^/]|figures$)")]
    indexer = BIDSLayoutIndexer(validate=False, ignore=ignore, index_metadata=False)
    layout = BIDSLayout(root, validate=False, config=[_config(filters)], indexer=indexer)
    return {kind: filters.allowed(layout, kind) for kind in kinds}


def _config(filters: Filters) -> dict[str, Any]:
    """Ours, and whichever other entities the filters name."""
    config = read_json(_ENTITY_CONFIG)
    config["entities"] += [
        {"name": name, "pattern": f"_{re.escape(SHORT_NAMES.get(name, name))}-([^_./]+)(?=[^/]*$)"}
        for name in sorted(filters.entities - {each["name"] for each in config["entities"]})
    ]
    return config


def _any_entities(path: Path) -> dict[str, str]:
    pairs = re.findall(r"_([a-zA-Z0-9]+)-([^_.]+)", path.name)
    return {LONG_NAMES.get(key, key): value for key, value in pairs}


def _space_of_folder(path: Path, root: Path) -> dict[str, str]:
    """QSIRecon puts pyAFQ's files, which name no space, in a folder that does."""
    found = re.search(r"_space-([a-zA-Z0-9]+)", str(path.parent.relative_to(root)))
    return {"space": found[1]} if found else {}


def _is_derived(file: BidsFile) -> bool:
    return file.kind == "tractogram" or bool({"desc", "space", "model"} & file.entities.keys())


def _description(root: Path) -> dict[str, Any]:
    try:
        return read_json(root / _DESCRIPTION)
    except (MissingInputError, ValueError):
        return {}


def _pipeline(root: Path) -> str:
    description = _description(root)
    makers = description.get("GeneratedBy") or description.get("PipelineDescription")
    first = makers[0] if makers and isinstance(makers, list) else makers
    return str(first.get("Name", "")).lower() if isinstance(first, dict) else ""


def _check_description(root: Path) -> None:
    path = root / _DESCRIPTION
    lacking = [key for key in ("Name", "BIDSVersion") if key not in _description(root)]
    if lacking:
        cause = f"lacks {' and '.join(lacking)}" if path.exists() else "is missing"
        raise InvalidBidsError(
            f"{path}: {cause}, so this is not a BIDS dataset. Name the folder that holds "
            "the sub-* folders, and mend that file or pass --skip-bids-validation."
        )


def _with_name_checked(file: BidsFile, root: Path) -> BidsFile:
    from bids_validator import BIDSValidator

    is_raw = file.kind in ("dwi", "t1w") and not _is_derived(file)
    if is_raw and not BIDSValidator().is_bids(f"/{file.path.relative_to(root)}"):
        return replace(
            file,
            fault=f"{file.path}: this name or place is not valid BIDS. "
            "Rename or move the file, or pass --skip-bids-validation.",
        )
    return file
