"""What describes the output dataset as a whole, and links it to its inputs."""

import os
import re
from collections.abc import Mapping, Sequence
from itertools import chain, count
from pathlib import Path
from typing import Any
from urllib.parse import quote

from tractrel.derivatives.names import NOT_YET_BIDS
from tractrel.derivatives.records import read_records
from tractrel.errors import CannotWriteError
from tractrel.io.files import exclusive, read_json, read_text, write_json, write_text
from tractrel.version import __version__

_DESCRIPTION = "dataset_description.json"
_PLACES = Path("logs", "inputs.json")


def require_own_dataset(out_dir: Path) -> None:
    """Refuse an output folder that another program has described as its own."""
    if not (path := out_dir / _DESCRIPTION).exists():
        return
    match read_json(path).get("GeneratedBy"):
        case [{"Name": "tractrel"}, *_]:
            return
    raise CannotWriteError(
        f"{out_dir}: holds a dataset that tractrel did not make, by the first entry under "
        f"GeneratedBy in {_DESCRIPTION}. Choose another folder."
    )


def describe_dataset(
    out_dir: Path, inputs: Sequence[Path] = (), *, has_results: bool = True
) -> dict[str, Path]:
    """Whatever the user has added stays. Gives the `inputs` by their names in BIDS URIs.

    Until this release `has_results` in the folder, the version stays that of the earlier ones.
    """
    path, ignore_file = out_dir / _DESCRIPTION, out_dir / ".bidsignore"
    with exclusive(out_dir / "logs" / _DESCRIPTION):
        earlier = read_json(path) if path.exists() else {}
        links = earlier["DatasetLinks"] if isinstance(earlier.get("DatasetLinks"), dict) else {}
        places = linked_places(out_dir)
        named = {_link(links, places, root, out_dir): root for root in inputs}
        own, *others = earlier.get("GeneratedBy", [{"Name": "tractrel", "Version": __version__}])
        fixed = {
            "BIDSVersion": "1.11.0",  # the first with `atlas-`
            "DatasetType": "derivative",
            "GeneratedBy": [own | {"Version": __version__} if has_results else own, *others],
            **({"DatasetLinks": links} if links else {}),
        }
        if inputs:
            write_json(out_dir / _PLACES, places)
        write_json(path, {"Name": "White matter bundles and their reliability"} | earlier | fixed)
        ignored = read_text(ignore_file).splitlines() if ignore_file.exists() else []
        write_text(ignore_file, "\n".join(dict.fromkeys([*ignored, *NOT_YET_BIDS])) + "\n")
    return named


def linked_places(out_dir: Path) -> dict[str, str]:
    """Where each `route_to` a dataset led in the last run."""
    return read_json(path) if (path := out_dir / _PLACES).exists() else {}


def remember_places(out_dir: Path, found: Mapping[Path, Path | None]) -> None:
    """Where the user has shown the records' datasets to be, for those who cannot ask."""
    with exclusive(out_dir / "logs" / _DESCRIPTION):
        places = {os.path.relpath(root, out_dir): str(now) for root, now in found.items() if now}
        write_json(out_dir / _PLACES, linked_places(out_dir) | places)


def route_to(name: str, root: Path, out_dir: Path) -> str:
    """From the output folder. One by way of `/` would spell the whole path, and gets a stand-in."""
    if os.path.commonpath([root, out_dir]) == root.anchor:
        return f"sourcedata/{name}"
    return os.path.relpath(root, out_dir)


def _link(links: dict[str, str], places: dict[str, str], root: Path, out_dir: Path) -> str:
    """Add `root` to both, under the first name that is free or its own."""
    relative = quote(os.path.relpath(root, out_dir))

    def is_own(name: str) -> bool:
        link = links.get(name, relative)
        if link == relative or re.sub(r"^(\.\./)*/?", "/", link) == quote(str(root)):
            return True  # the second spells its whole path, and is to be replaced
        is_stand_in = link == quote(route := route_to(name, root, out_dir))
        return is_stand_in and places.get(route, str(root)) == str(root)

    plain = re.sub(r"[^\w-]", "", root.name, flags=re.ASCII) or "input"
    name = next(filter(is_own, chain([plain], (f"{plain}-{number}" for number in count(2)))))
    route = route_to(name, root, out_dir)
    links[name], places[route] = quote(route), str(root)
    return name


def _holder(path: Path, datasets: Mapping[str, Path]) -> str | None:
    holders = (name for name, root in datasets.items() if path.is_relative_to(root))
    return max(holders, key=lambda name: len(datasets[name].parts), default=None)


def relative_path(path: Path, datasets: Mapping[str, Path], out_dir: Path) -> str:
    """An input, as a record names it."""
    if not (name := _holder(path, datasets)):
        return path.name
    return str(route_to(name, datasets[name], out_dir) / path.relative_to(datasets[name]))


def bids_uri(path: Path, datasets: Mapping[str, Path]) -> str:
    """A file that lies in none of the datasets goes by its name alone."""
    if not (name := _holder(path, datasets)):
        return quote(path.name)
    return f"bids:{name}:{quote(path.relative_to(datasets[name]).as_posix(), '/+')}"


def describe_atlas(out_dir: Path, atlas: Mapping[str, Any]) -> None:
    """What BIDS asks for wherever a name has `atlas-`. A description by the user stays.

    So does that of another atlas of this name, for as long as any scan's results are of that.
    """
    path = out_dir / f"atlas-{atlas['Name']}_description.json"
    earlier = read_json(path) if path.exists() else {"SHA256": None}
    if earlier.get("SHA256", atlas["SHA256"]) == atlas["SHA256"]:
        return
    records = read_records(out_dir, skip_damaged=True) if path.exists() else []
    used = (record.content["Atlas"] for record in records if record.state == "done")
    if (atlas["Name"], earlier["SHA256"]) not in ((own["Name"], own["SHA256"]) for own in used):
        content = {
            "Name": atlas["Name"],
            "License": atlas["License"] or "unknown",
            "Description": "White matter bundles as streamlines",
            "SHA256": atlas["SHA256"],
        }
        write_json(path, earlier | content)
