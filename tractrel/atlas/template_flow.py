"""The images of TemplateFlow's spaces."""

import os
import re
from pathlib import Path

from tractrel.atlas.download import announce_download, persevere
from tractrel.errors import MissingInputError, TractrelError, UsageError
from tractrel.io.files import open_binary, reading

_URL = "https://templateflow.s3.amazonaws.com"
_REMEDY = "Run once on a machine with a network and copy that folder, or set TEMPLATEFLOW_HOME."
_RESOLUTIONS = ("res-01_", "res-1_", "", "res-02_", "res-2_")


def templateflow_file(space: str, ending: str) -> Path:
    """`space` may name a cohort, as in `MNIInfant+3`. `ending` is such as `desc-brain_mask`."""
    home, (name, _, cohort) = _home(), space.partition("+")
    if whole := next(filter(_is_whole, _offered(home, name, cohort, ending)), None):
        return whole
    from templateflow.client import TemplateFlowClient

    client = TemplateFlowClient(home, s3_root=_URL)
    client.cache.ensure()  # an empty placeholder for each of its files
    if not (offered := _offered(home, name, cohort, ending)):
        raise MissingInputError(
            f"TemplateFlow, in {home}, has no {ending} for the space {space}. Check the spelling, "
            "or give the atlas its own image with `tractrel-tools atlas import --template`."
        )
    path, (desc, _, suffix) = offered[0], ending.removeprefix("desc-").rpartition("_")
    resolution = re.search(r"_res-(\d+)", path.name)
    query = {"desc": desc or None, "suffix": suffix, "atlas": None, "extension": ".nii.gz"}
    query |= {"cohort": cohort or None, "resolution": resolution and resolution[1]}

    def download() -> None:
        if not path.is_symlink():  # as DataLad's are
            path.write_bytes(b"")  # TemplateFlow would take half a file for a whole one
        client.get(name, **query)
        if not _is_whole(path):
            raise RuntimeError("the file is incomplete")

    announce_download(f"the template {space}", home, [_URL], _REMEDY)
    persevere(download, path.name, _REMEDY)
    return path


def _home() -> Path:
    if chosen := os.environ.get("TEMPLATEFLOW_HOME"):
        return Path(chosen).absolute()
    from templateflow.conf.env import get_templateflow_home

    return get_templateflow_home()


def _offered(home: Path, name: str, cohort: str, ending: str) -> list[Path]:
    """The finest first."""
    folder, stem = home / f"tpl-{name}", f"tpl-{name}_"
    cohorts = sorted(own.name.removeprefix("cohort-") for own in folder.glob("cohort-*"))
    if cohorts and cohort not in cohorts:
        raise UsageError(
            f"The space {name} has an image for each cohort: {', '.join(cohorts)}. "
            f"Name one, as in --space {name}+{cohorts[0]}."
        )
    if cohort:
        folder, stem = folder / f"cohort-{cohort}", f"{stem}cohort-{cohort}_"
    paths = [folder / f"{stem}{resolution}{ending}.nii.gz" for resolution in _RESOLUTIONS]
    paths += sorted(folder.glob(f"{stem}res-[0-9]_{ending}.nii.gz"))
    paths += sorted(folder.glob(f"{stem}res-[0-9][0-9]_{ending}.nii.gz"))
    return [path for path in dict.fromkeys(paths) if os.path.lexists(path)]


def _is_whole(path: Path) -> bool:
    """Gzip ends with a checksum."""
    try:
        with reading(path, "an image"), open_binary(path) as stream:
            return sum(map(len, iter(lambda: stream.read(2**24), b""))) > 0
    except TractrelError:
        return False
