"""A line for every file that looks like an input and is not used, which says why."""

from collections import defaultdict
from collections.abc import Collection, Sequence

from tractrel.geometry.diffusion_series import TENSOR_MAPS
from tractrel.inputs.bids.choosing import (
    ACQUISITION,
    UNUSED_INPUT,
    Pairing,
    is_native,
    is_preprocessed,
    space_of,
)
from tractrel.inputs.bids.filters import SHORT_NAMES
from tractrel.inputs.bids.kinds import (
    BUNDLE,
    ODD_IMAGE,
    ODD_STREAMLINES,
    ODD_WEIGHTS,
    SPARE_TRACTOGRAM,
    WEIGHTS,
    WORKING_STREAMLINES,
    BidsFile,
    is_by_product,
    is_quantitative,
    same_label,
)
from tractrel.inputs.bids.scalars import plain_name
from tractrel.inputs.bids.scan import LESIONS, SCALAR
from tractrel.runtime.progress import some_of

_MOST_NAMES = 6
_LOOKALIKES = {
    BUNDLE: "tractrel finds the bundles itself. To measure these as they are, pass --labeler "
    "given, or --labeler template given to compare the two",
    WEIGHTS: "weights go with the whole-brain tractogram that is used, in its folder and under "
    "its entities. Without them every streamline counts once",
    ODD_WEIGHTS: "only a whole brain's weights are applied, so every streamline counts once",
    SPARE_TRACTOGRAM: "pyAFQ's folder gives its bundles, and the scan keeps its own DWI or "
    "tractogram. Without --labeler given, pyAFQ's tractogram is labelled",
    WORKING_STREAMLINES: "centroids and a tool's intermediate files are no bundles",
    ODD_IMAGE: "the name is not one that tractrel knows. To have a map profiled, end its name "
    "in _param-NAME_dwimap",
    ODD_STREAMLINES: "the name does not say that it holds a whole brain. If it does, end the "
    "name in _tractogram",
}


def explain_passed_over(
    pairings: Sequence[Pairing], files: Sequence[BidsFile], short_series: Collection[BidsFile]
) -> None:
    """For one person. It is a warning where results that the user expects are then missing."""
    chosen = {file for pairing in pairings for file in pairing.chosen}
    chosen |= {file for pairing in pairings for tie in pairing.ties for file in tie}
    lines: dict[tuple[Pairing, str, bool], list[str]] = defaultdict(list)
    for file in files:
        if file in chosen or is_by_product(file) or _is_no_input(file):
            continue
        for pairing in _owners(file, pairings):
            scan = pairing.scan
            if not any(file.path.name in text for text in (*scan.notes, *scan.warnings)):
                reason = "it is too short a series to fit" if file in short_series else None
                reason = reason or _reason(file, pairing)
                lines[pairing, reason, _is_missed(file, pairing)].append(file.path.name)
    for (pairing, reason, is_missed), names in lines.items():
        text = f"Not used: {some_of(names, _MOST_NAMES)}: {reason}."
        if is_missed:
            pairing.scan.report(UNUSED_INPUT, text)
        else:
            pairing.scan.notes.append(text)


def _is_no_input(file: BidsFile) -> bool:
    """Pipelines write many transforms, and copies of the anatomy in a template's space."""
    if file.kind == "transform":
        return not any("MNI" in (file.get(end) or "") for end in ("from", "to"))
    return file.kind in ("t1w", "mask", "parcellation") and not is_native(file)


def _owners(file: BidsFile, pairings: Sequence[Pairing]) -> Sequence[Pairing]:
    """The scans of its session and run, or the nearest to that."""
    for key in ("session", "run"):
        own = [p for p in pairings if same_label(key, file.get(key), p.chosen[0].get(key))]
        pairings = own or pairings
    return pairings


def _is_missed(file: BidsFile, pairing: Pairing) -> bool:
    scan = pairing.scan
    if file.kind == ODD_STREAMLINES:
        return "tractogram" not in scan.files
    if file.kind == "lesion":
        return not scan.having(*LESIONS)
    if file.kind != "scalar" or not same_label("session", file.get("session"), scan.id.session):
        return False
    name = plain_name(file)
    return SCALAR + name not in scan.files and not (scan.fit_tensor and name in TENSOR_MAPS)


def _reason(file: BidsFile, pairing: Pairing) -> str:
    if file.kind in _LOOKALIKES:
        return _LOOKALIKES[file.kind]
    scan, main = pairing.scan, pairing.chosen[0]
    if file.kind == "transform":
        return "no warp between this scan's space and the atlas's is taken from there"
    used = [each for each in pairing.chosen if each.kind == file.kind]
    if file.kind == "scalar":
        used = [each for each in used if plain_name(each) == plain_name(file)]
    is_anatomy = file.path.parent.name == "anat"
    if is_anatomy and not is_quantitative(file) and file.kind != "lesion":
        used = [each for each in used if each.path.parent.name == "anat"]
        if file.kind != "scalar" and not used:
            return "it does not go with a T1w that is used"
    if used:
        rival = "another map of that measure" if file.kind == "scalar" else used[0].path.name
        return f"{rival} is used instead"
    if file.get("session") and not same_label("session", file.get("session"), scan.id.session):
        return f"it is of ses-{file.get('session')}, which has no scan. Move it to one that has"
    if file.kind == "lesion" and not is_native(file):
        return f"it is in {space_of(file)}. Give it on the T1w, the DWI or the atlas's template"
    if space_of(file) != scan.space:
        return (
            f"it is not in the {'tractogram' if main.kind == 'tractogram' else 'series'}'s space "
            f"({scan.space or 'DWI'}), but in {space_of(file) or 'the scanner'}'s. Give it in "
            "that space, and name it so"
        )
    for key in ACQUISITION:
        own, other = file.get(key), main.get(key)
        if own and (other or key == "run") and not same_label(key, own, other):
            short = SHORT_NAMES.get(key, key)
            return (
                f"it is of {short}-{own}, and {main.path.name} is not. If the two lie on each "
                f"other, take {short}-{own} out of the name"
            )
    if is_anatomy:
        return "a map of that name is looked for under dwi/, and not under anat/"
    if file.kind == "dwi" and not is_preprocessed(file):
        return "it is not marked as preprocessed, so it may lie elsewhere than the tractogram"
    return "the scan needs nothing from it"
