"""Finding other tools' bundles. Many have no BIDS name, so pybids is of no help."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from tractrel.geometry.sides import LEFT, RIGHT, side_marks
from tractrel.inputs.bids.choosing import is_native
from tractrel.inputs.bids.filters import LONG_NAMES, Filters
from tractrel.inputs.bids.kinds import BUNDLE, BidsFile, is_working, kind_of
from tractrel.inputs.bids.walking import files_of_people
from tractrel.inputs.other_tools import pyafq
from tractrel.inputs.other_tools.bundle_names import is_established, side_in
from tractrel.io.streamlines.files import STREAMLINE_EXTENSIONS, streamline_extension

_PAIR = r"(?<![a-zA-Z0-9])([a-z]+)-([a-zA-Z0-9+-]+)"
_OF_FOLDERS = ("subject", "session", "run", "space")
_SCANS_ENTITIES = r"(?<![a-zA-Z0-9])(sub|ses|run|acq|dir|rec|space|model|track)-[a-zA-Z0-9+-]+_*"
# What DIPY's and scilpy's commands put around a bundle's name.
_AROUND_THE_NAME = "^.*moved_|(__labels)?__recognized(_orig)?$|_cleaned$"
_WHOLE_BRAIN = re.compile(
    r"(?i)whole.?brain|(?<![a-z])(all|tracks?|tracts|tracking|tractogram|tractography|streamlines"
    r"|fib(er|re)s|sift|ifod\d|moved)(?![a-z])"
)
# DIPY's `dipy_slr` moves streamlines to its atlas. Only what ends in `_orig` has come back.
_MOVED = re.compile(r"(?<![a-zA-Z])moved(?![a-z])(?!.*_orig$)")
_HEMISPHERES = {"L": LEFT, "R": RIGHT}


def find_bundle_files(root: Path, subjects: Sequence[str], filters: Filters) -> Iterator[BidsFile]:
    """By their names alone. A whole brain's TRX may have groups, so it comes too, as its kind."""
    names = files_of_people(root, subjects)
    for path in (Path(name) for name in names if name.lower().endswith(STREAMLINE_EXTENSIONS)):
        if is_working(path):
            continue
        entities = pyafq.modernised(_entities(path, root), path.name)
        kind = kind_of(entities, path) if path.name.startswith("sub-") else None
        file = BidsFile(path, entities, kind or BUNDLE, pyafq.pipeline_of("", [path.name]))
        if is_native(file) and _MOVED.search(re.sub(_SCANS_ENTITIES, "", _stem(file))):
            file = replace(file, entities=entities | {"space": "atlas"})
        holds_any = name_of(file) or holds_several(file) or (kind and ".trx" in path.suffixes)
        if holds_any and not filters.ignores(path) and filters.admits(BUNDLE, entities):
            yield file


def holds_several(file: BidsFile) -> bool:
    """Whether its name says so."""
    is_segmented = file.get("seg") or (file.get("desc") and file.get("suffix") == "tractography")
    return bool(is_segmented or file.get("desc") == "bundles") and not name_of(file)


def name_of(file: BidsFile) -> str | None:
    """The tool's name for the bundle, if the file is named for one."""
    if file.kind != BUNDLE:
        return None
    name = file.get("bundle") or file.get("tract")
    if not name and "bundles" in file.path.parent.name and file.get("desc") != "bundles":
        name = file.get("desc") if file.get("suffix") in ("tractography", "tractogram") else None
    if name and name != "wholebrain":
        side = file.get("hemi")
        return f"{name}_{_HEMISPHERES.get(side, side)}" if side else name
    source, _, tract = _stem(file).rpartition(".")
    # DSI Studio names a tract after the file that it was tracked on, and its folder after it.
    if source and (tract == file.path.parent.name or _is_whole_name(source, tract)):
        return tract
    stem = re.sub(_AROUND_THE_NAME, "", re.sub(_SCANS_ENTITIES, "", _stem(file))).rpartition("__")[
        2
    ]
    marks = (mark for word in re.split(r"[\W\d_]", stem) for mark in side_marks(word))
    has_side = any(mark.is_word for mark in marks) or stem.upper().endswith(("_L", "_R"))
    is_whole = _WHOLE_BRAIN.search(stem) and not has_side
    return None if is_whole or "desc-" in stem else stem.strip("_") or None


def entities_of_folders(path: Path, root: Path) -> dict[str, str]:
    """The person, session, run and space that the folders between the two name."""
    pairs = _pairs(str(path.parent.relative_to(root)))
    return {key: value for key, value in pairs.items() if key in _OF_FOLDERS}


def _is_whole_name(source: str, tract: str) -> bool:
    """Not so in `lh.arcuate`."""
    return is_established(tract) and not side_in(re.sub(_SCANS_ENTITIES, "", source))


def _stem(file: BidsFile) -> str:
    return file.path.name[: -len(file.entities["extension"])]


def _pairs(text: str) -> dict[str, str]:
    return {LONG_NAMES.get(key, key): value for key, value in re.findall(_PAIR, text)}


def _entities(path: Path, root: Path) -> dict[str, str]:
    """The folders supply what the name leaves out."""
    extension = streamline_extension(path) or ""
    stem = path.name[: -len(extension)]
    return {
        **entities_of_folders(path, root),
        **_pairs(stem),
        "suffix": stem.rpartition("_")[2],
        "extension": extension,
    }
