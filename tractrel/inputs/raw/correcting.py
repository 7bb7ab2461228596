"""Which of a person's scans are corrected, from which parts, and with which reversed image."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache

from tractrel.errors import InvalidBidsError, TractrelError
from tractrel.inputs.bids.choosing import UNUSED_INPUT, Pairing, is_preprocessed
from tractrel.inputs.bids.kinds import REVERSED_IMAGE, BidsFile
from tractrel.inputs.bids.scan import PART, REVERSED, SCALAR, Scan
from tractrel.inputs.bids.series import gradient_files
from tractrel.inputs.raw.parts import multipart_id, why_not_parts
from tractrel.inputs.raw.reversed_images import find_reversed, why_unused
from tractrel.inputs.raw.sidecars import OPPOSITE, UNKNOWN, RawImage
from tractrel.trust import Check, Consequence

NOT_PREPROCESSED = Check("not_preprocessed", Consequence.NOTE)


def plan_corrections(
    pairings: Sequence[Pairing], files: Sequence[BidsFile], short: Sequence[BidsFile], correct: str
) -> list[Pairing]:
    """For one person, whose `files` include the `short` series. `correct` is the option's value.

    Runs that are joined become one scan, so fewer may come back.
    """
    person, parts = _Person(files, short), dict[Pairing, list[RawImage]]()
    for pairing in pairings:
        if (dwi := _series_of(pairing)) and _is_to_be_corrected(pairing.scan, dwi, correct):
            try:
                parts[pairing] = _own_parts(pairing, [*map(person.read, _rivals(pairing, dwi))])
            except TractrelError as error:
                pairing.scan.fault = error
    absorbed = _join_runs(parts)
    kept = [pairing for pairing in pairings if pairing not in absorbed]
    for pairing, own in parts.items():
        scan = pairing.scan
        scan.corrects = True
        if len({part.file.get("run") for part in own}) > 1 and all(
            other is pairing or other.scan.id.session != scan.id.session for other in kept
        ):
            scan.id = replace(scan.id, run=None)
        _add_parts(pairing, own)
        if not is_preprocessed(own[0].file) and not scan.unwarps:
            _add_reversed(pairing, own, person)
        if len(scan.encodings) > 1:
            _drop_what_fits_the_raw_series(scan)
    return kept


class _Person:
    """Sidecars are read once, and only where a scan is corrected."""

    def __init__(self, files: Sequence[BidsFile], short: Sequence[BidsFile]) -> None:
        self.read, self.short = cache(RawImage.read), short
        self.raw = [f for f in files if f.kind in ("dwi", REVERSED_IMAGE) and not f.get("desc")]

    def readable(self, scan: Scan) -> list[RawImage]:
        images = []
        for file in self.raw:
            try:
                images.append(self.read(file))
            except TractrelError as error:
                if file.get("session") == scan.id.session:
                    cause = str(error).replace(f"{file.path.parent}/", "")
                    scan.report(UNUSED_INPUT, f"Not used to unwarp: {file.path.name}. {cause}")
        return images


def _series_of(pairing: Pairing) -> BidsFile | None:
    return next((file for file in pairing.chosen if file.kind == "dwi"), None)


def _rivals(pairing: Pairing, dwi: BidsFile) -> list[BidsFile]:
    """It, and any series that would do as well. A copy in another format is no further one."""
    tie = next((tie for tie in pairing.ties if tie[0] is dwi), [dwi])
    stems: dict[str, BidsFile] = {}
    for file in tie:
        stems.setdefault(str(file.path).removesuffix(file.entities["extension"]), file)
    return list(stems.values())


def _made_from_it(scan: Scan) -> str | None:
    """The name of a file that would no longer fit the series once that is changed."""
    unproven = {SCALAR + name for name in scan.unproven}
    made = scan.having("tractogram", "bundle:", "fod", "peaks", SCALAR)
    return next((path.name for role, path in made.items() if role not in unproven), None)


def _is_to_be_corrected(scan: Scan, dwi: BidsFile, correct: str) -> bool:
    made = _made_from_it(scan)
    if correct == "always" or (correct == "auto" and not made and not is_preprocessed(dwi)):
        return True
    if not is_preprocessed(dwi):
        reason, remedy = "--correct is never", "Leave that option out to have it corrected."
        if correct == "auto":
            reason = f"{made} seems to be made from it"
            remedy = "To have it corrected, give the series without such files."
        scan.report(
            NOT_PREPROCESSED,
            f"{dwi.path.name} is not marked as preprocessed (desc-preproc), and is fitted with "
            f"its motion and distortion, since {reason}. {remedy}",
        )
    return False


def _own_parts(pairing: Pairing, rivals: list[RawImage]) -> list[RawImage]:
    """Series that are no parts stay a tie, for which the scan is refused."""
    reason = why_not_parts(rivals)
    if not reason and len(rivals) > 1 and (made := _made_from_it(pairing.scan)):
        reason = f"The series are not joined, since {made} can lie on only one of them."
    if reason:
        pairing.scan.notes.append(reason)
        return rivals[:1]
    pairing.ties = [tie for tie in pairing.ties if tie[0] is not rivals[0].file]
    return rivals


def _join_runs(parts: dict[Pairing, list[RawImage]]) -> list[Pairing]:
    """Moves the parts of a visit's runs with one `MultipartID` to the first. Gives the others."""
    firsts, absorbed = dict[object, Pairing](), []
    for pairing, own in list(parts.items()):
        if pairing.ties or _made_from_it(pairing.scan) or not (name := multipart_id(own[0])):
            continue
        if (first := firsts.setdefault((pairing.scan.id.session, name), pairing)) is pairing:
            continue
        if reason := why_not_parts([*parts[first], *own]):
            pairing.scan.report(UNUSED_INPUT, f"{reason} They count as repeats.")
        else:
            parts[first] += parts.pop(pairing)
            absorbed.append(pairing)
    return absorbed


def _add_parts(pairing: Pairing, parts: Sequence[RawImage]) -> None:
    scan, main = pairing.scan, parts[0]
    if main.phase_encoding:
        scan.acquisition["PhaseEncoding"] = main.phase_encoding
    for number, part in enumerate(parts, 1):
        # The first keeps the roles of a whole series.
        _add_image(pairing, f"{PART}{number}:" if number > 1 else "", part, main)
    if len(parts) > 1:
        scan.notes.append(
            f"{' and '.join(part.name for part in parts)} are joined into one series."
        )


def _add_image(pairing: Pairing, prefix: str, image: RawImage, main: RawImage) -> None:
    """Its sign is kept as it stands to the first part's, which is all that unwarping needs."""
    scan, file, own = pairing.scan, image.file, image.encoding
    polarity = image.polarity_beside(main) or (OPPOSITE if prefix == REVERSED else 1)
    sign = polarity * (main.encoding.sign or 1)
    scan.encodings[prefix] = own._replace(sign=sign)
    if prefix:
        tables = gradient_files(file)
        if prefix == REVERSED:  # only its b-values are read, if it has any
            tables = {
                role: path for role, path in tables.items() if role != "bvec" and path.exists()
            }
        scan.files |= {prefix + role: path for role, path in ({"dwi": file.path} | tables).items()}
        pairing.chosen.append(file)
        if file.fault:
            scan.fault = InvalidBidsError(file.fault)
    for path in image.sources.values():
        if path not in (known := scan.having("sidecar:")).values():
            scan.files[f"sidecar:{len(known) + 1}"] = path


def _add_reversed(pairing: Pairing, parts: Sequence[RawImage], person: _Person) -> None:
    scan, main = pairing.scan, parts[0]
    others = [image for image in person.readable(scan) if image not in parts]
    short = [image for image in others if image.file in person.short]
    found = find_reversed(parts, [image for image in others if image not in short], short)
    if not found:
        for image in (each for each in others if each.file.kind == REVERSED_IMAGE):
            if reason := why_unused(image, parts):
                scan.report(UNUSED_INPUT, f"Not used to unwarp: {image.name}: {reason}.")
        scan.notes.append("There is no image of reversed phase encoding, so it is not unwarped.")
    elif made := _made_from_it(scan):
        scan.notes.append(f"It is not unwarped, since {made} would then no longer lie on it.")
    else:
        _add_image(pairing, REVERSED, found, main)
        if found.polarity_beside(main) == UNKNOWN:
            scan.notes.append(
                f"{found.name} is taken to be reversed, though no PhaseEncodingDirection says so."
            )


def _drop_what_fits_the_raw_series(scan: Scan) -> None:
    """Unwarping changes the brain's shape, and in another part the head lay elsewhere."""
    scan.aligned_with_t1w = False
    if warps := scan.having("to_template:", "to_native:"):
        scan.notes.append(
            f"Not used: {' and '.join(path.name for path in warps.values())}: the corrected "
            "series lies elsewhere than the raw one, and is registered anew."
        )
        scan.files = {role: path for role, path in scan.files.items() if role not in warps}
