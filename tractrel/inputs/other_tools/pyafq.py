"""pyAFQ's names, which have changed with each release and leave out the space."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from tractrel.inputs.bids.choosing import is_native, is_preprocessed, prefer, space_of
from tractrel.inputs.bids.kinds import SPARE_TRACTOGRAM, BidsFile, same_label

PIPELINE = "pyafq"
_NO_SERIES = ("b0", "maskedb0", "template", "density")
_SOURCES = ("dwi", "tractogram", "scalar")


def modernised(entities: Mapping[str, str], name: str) -> dict[str, str]:
    """The entities of a file of pyAFQ 1, as later releases write them. Others' stay as they are."""
    found = dict(entities)
    # Release 1.1 puts its own entities behind the whole name of the DWI.
    series, joint, own = name.rpartition("_dwi_")
    last = dict(re.findall(r"(?:^|_)([a-z]+)-([a-zA-Z0-9+]+)", own))
    is_map = "desc" in last and {"model", "odfmodel"} & last.keys()
    suffix = found.get("suffix")
    if joint and (suffix in ("dwi", "tractography") or (suffix == "mask" and "desc" in last)):
        spaces = [last.get("space"), *re.findall("_space-([a-zA-Z0-9+]+)", series)]
        space = next((each for each in spaces if each not in (None, "RASMM")), None)
        found = {key: value for key, value in found.items() if key not in ("desc", "space")}
        found |= {key: own for key, own in (("desc", last.get("desc")), ("space", space)) if own}
    if suffix == "tractography" and {"recogmethod", "algo"} & last.keys():
        found.setdefault("desc", "bundles")
    elif suffix == "dwi" and last.get("desc") in _NO_SERIES:
        found["suffix"] = "dwiref"
    elif suffix == "dwi" and is_map and "preproc" not in last["desc"].lower():
        model, param = last.get("odfmodel") or last["model"], found.pop("desc").lower()
        if param == "diffmodel":
            param = "fod" if model == "CSD" else "diffusivity"
        found |= {"model": model, "param": param, "suffix": "dwimap"}
    return found


def pipeline_of(named: str, paths: Sequence[str]) -> str:
    """`PIPELINE` if a dataset is pyAFQ's, by its description or its files. Otherwise as `named`."""
    has_series = any(path.endswith((".bval", ".b")) for path in paths)
    is_own = any(path.endswith(("_tractography.trk", "_tractography.trx")) for path in paths)
    return PIPELINE if ("afq" in named or is_own) and not has_series else named


def _placed(file: BidsFile, others: Sequence[BidsFile]) -> BidsFile:
    """In the space of the series that it was made from, given the same person's other files."""
    if file.pipeline != PIPELINE or file.get("space") not in (None, "RASMM"):
        return file
    spaces = {space_of(source) for source in _sources(file, others)}
    if len(spaces) != 1 or not (space := spaces.pop()):
        return file
    return replace(file, entities={**file.entities, "space": space})


def beside_its_source(files: Sequence[BidsFile], tools: Sequence[Path]) -> list[BidsFile]:
    """One person's files, with pyAFQ's in their space, and less its copies of what the scan has.

    If its folder is among the `tools` whose bundles are measured, its mask and its whole brain
    yield to the scan's own. Adding a tool to a comparison must not change what the others get.
    """
    kept = []
    for file in (_placed(each, files) for each in files):
        if file.pipeline == PIPELINE:
            rivals = [each for each in files if _is_rival(each, file)]
            is_tool = any(map(file.path.is_relative_to, tools))
            yields = file.kind == "t1w" or (file.kind == "mask" and is_tool)
            if yields and any(each.kind == file.kind for each in rivals):
                continue
            has_scan = any(each.kind == "tractogram" or _is_series(each) for each in rivals)
            if is_tool and file.kind == "tractogram" and has_scan:
                file = replace(file, kind=SPARE_TRACTOGRAM)
        kept.append(file)
    return kept


def _sources(file: BidsFile, others: Sequence[BidsFile]) -> list[BidsFile]:
    """pyAFQ reads preprocessed series. Without them, what else was made from them tells."""
    usable = (
        each
        for each in others
        if each.pipeline != PIPELINE and each.kind in _SOURCES and is_native(each)
        if same_label("session", each.get("session"), file.get("session"))
        if each.path.parent.name != "anat"
        if _is_series(each) or (each.kind != "dwi" and each.get("space"))
    )
    return prefer(usable, _is_series)


def _is_series(file: BidsFile) -> bool:
    return file.kind == "dwi" and is_preprocessed(file)


def _is_rival(other: BidsFile, file: BidsFile) -> bool:
    if other.pipeline == PIPELINE:
        return False
    if other.kind == "t1w":
        return True
    is_same_visit = same_label("session", other.get("session"), file.get("session"))
    return is_same_visit and space_of(other) == space_of(file) and other.path.parent.name != "anat"
