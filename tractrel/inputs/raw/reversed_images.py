"""The images of opposite phase encoding with which a series is unwarped."""

from collections.abc import Sequence
from pathlib import PurePosixPath

from tractrel.inputs.bids.choosing import ACQUISITION
from tractrel.inputs.bids.kinds import same_label
from tractrel.inputs.raw.sidecars import ACROSS, OPPOSITE, UNKNOWN, RawImage

_LINKS = ("IntendedFor", "B0FieldIdentifier")


def is_linked(image: RawImage, series: RawImage) -> bool:
    """Identifiers count within a session, since studies use the same ones in each."""
    wanted = series.words("B0FieldSource") or series.words("B0FieldIdentifier")
    if wanted & image.words("B0FieldIdentifier") and _in_one_session(image, series):
        return True
    return _stem(series.name) in map(_stem, image.words("IntendedFor"))


def _stem(path: str) -> str:
    """A name holds its person and session, so neither the folders nor a URI's start matter."""
    return PurePosixPath(path.replace("\\", "/").rpartition(":")[2]).name.partition(".")[0]


def _in_one_session(one: RawImage, other: RawImage) -> bool:
    return one.file.get("session") == other.file.get("session")


def find_reversed(
    parts: Sequence[RawImage], others: Sequence[RawImage], short: Sequence[RawImage]
) -> RawImage | None:
    """One that is linked to any part, or else a `short` series of the visit, or else a full one.

    `others` are the rest of the person's raw series and field maps. A single image whose polarity
    or the series' own is not known is taken to be opposite, as there is no other reason for it.
    """
    main = parts[0]
    linked = [image for image in (*others, *short) if any(is_linked(image, p) for p in parts)]

    def in_visit(images: Sequence[RawImage]) -> list[RawImage]:
        own = (image for image in images if image.file.kind == "dwi")
        return [e for e in own if _in_one_session(e, main) and not e.words("IntendedFor")]

    def nearness(image: RawImage) -> int:
        return sum(same_label(key, image.file.get(key), main.file.get(key)) for key in ACQUISITION)

    # Another kind of acquisition may have another contrast at b = 0.
    runs = [
        e for e in in_visit(others) if e.file.get("acquisition") == main.file.get("acquisition")
    ]
    for images, may_assume in ((linked, True), (in_visit(short), True), (runs, False)):
        found = [image for image in images if image.polarity_beside(main) == OPPOSITE]
        unknown = [
            image
            for image in images
            if image.polarity_beside(main) == UNKNOWN
            and (image.file.kind != "dwi" or (image in short and _is_named_apart(image, main)))
            and (image.encoding.axis, main.encoding.axis) != (None, None)
        ]
        if not found and may_assume and len({image.encoding.sign for image in unknown}) == 1:
            found = unknown
        if found:
            return max(found, key=nearness)
    return None


def _is_named_apart(image: RawImage, main: RawImage) -> bool:
    """A series that was broken off and begun again has the same `dir-`, and a derived map none."""
    return image.file.get("direction") not in (None, main.file.get("direction"))


def why_unused(image: RawImage, parts: Sequence[RawImage]) -> str | None:
    """For a field map beside a series that is not unwarped. None if it is meant for other scans."""
    if any(is_linked(image, part) for part in parts):
        polarity = image.polarity_beside(parts[0])
        if polarity is ACROSS:
            return "its phase is encoded along another axis than the series'"
        if polarity == UNKNOWN:
            return "nothing says that it is reversed. Add PhaseEncodingDirection to both sidecars"
        return "its phase is encoded the same way as the series'. Check PhaseEncodingDirection"
    if not _in_one_session(image, parts[0]):
        return None
    named = [path for path in image.words("IntendedFor") if _stem(path).endswith("_dwi")]
    there = {_stem(path.name) for path in parts[0].file.path.parent.iterdir()}
    if named and not there & {*map(_stem, named)}:
        return f"its IntendedFor names no series of this visit. Name {parts[0].name} there"
    if not any(map(image.words, _LINKS)):
        return f"nothing links it to a series. To use it, name {parts[0].name} in its IntendedFor"
    return None
