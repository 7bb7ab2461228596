"""The images of TemplateFlow's spaces."""

from pathlib import Path

from tractrel.atlas.download import Download
from tractrel.errors import MissingInputError, TractrelError, UsageError
from tractrel.io.files import open_binary, reading

_URL = "https://templateflow.s3.amazonaws.com"
_REMEDY = "Run once on a machine with a network and copy that folder, or set TEMPLATEFLOW_HOME."
_PLAIN = dict.fromkeys(["atlas", "density", "hemi", "space"])  # entities that must be absent


def templateflow_file(space: str, ending: str) -> Path:
    """`space` may name a cohort, as in `MNIInfant+3`. `ending` is such as `desc-brain_mask`."""
    from templateflow.client import TemplateFlowClient

    layout = TemplateFlowClient().cache.layout  # with an empty placeholder for each file
    home, (name, _, cohort) = Path(layout.root), space.partition("+")
    cohorts = sorted(map(str, layout.get_cohorts(template=name)))
    if cohorts and cohort not in cohorts:
        raise UsageError(
            f"The space {name} has an image for each cohort: {', '.join(cohorts)}. "
            f"Name one, as in --space {name}+{cohorts[0]}."
        )
    desc, _, suffix = ending.removeprefix("desc-").rpartition("_")
    found = layout.get(
        template=name,
        cohort=cohort or None,
        desc=desc or None,
        suffix=suffix,
        extension=".nii.gz",
        **_PLAIN,
    )
    # The finest first. An image that states no resolution ranks between the first two.
    offered = [
        Path(file) for file in sorted(found, key=lambda file: file.entities.get("resolution", 1.5))
    ]
    if not offered:
        raise MissingInputError(
            f"TemplateFlow, in {home}, has no {ending} for the space {space}. Check the spelling, "
            "or give the atlas its own image with `tractrel-tools atlas import --template`."
        )
    if whole := next(filter(_is_whole, offered), None):
        return whole
    # The client's own download writes in place, where other jobs would see half a file.
    path = offered[0]
    download = Download(path.name, f"the template {space}", home, _REMEDY)
    download.announce()
    download.fetch([f"{_URL}/{path.relative_to(home).as_posix()}"], path)
    if not _is_whole(path):
        raise MissingInputError(f"Downloading {path.name} failed (it is incomplete). {_REMEDY}")
    return path


def _is_whole(path: Path) -> bool:
    """Gzip ends with a checksum."""
    try:
        with reading(path, "an image"), open_binary(path) as stream:
            return sum(map(len, iter(lambda: stream.read(2**24), b""))) > 0
    except TractrelError:
        return False
