"""What describes the output dataset as a whole, and links it to its inputs."""

import os
import re
from collections.abc import Mapping, Sequence
from itertools import chain, count
from pathlib import Path
from typing import Any
from urllib.parse import quote

from tractrel.errors import CannotWriteError
from tractrel.io.files import exclusive, read_json, read_text, write_json, write_text
from tractrel.outputs.derivatives import NOT_YET_BIDS
from tractrel.version import __version__

_DESCRIPTION = "dataset_description.json"


def require_own_dataset(out_dir: Path) -> None:
    if not (path := out_dir / _DESCRIPTION).exists():
        return
    match read_json(path).get("GeneratedBy"):
        case [{"Name": "tractrel"}, *_]:
            return
    raise CannotWriteError(
        f"{out_dir}: holds a dataset that tractrel did not make, by the first entry under "
        f"GeneratedBy in {_DESCRIPTION}. Choose another folder."
    )


def describe_dataset(out_dir: Path, inputs: Sequence[Path] = ()) -> dict[str, Path]:
    """Whatever the user has added stays. Gives the `inputs` by their names in BIDS URIs."""
    path, ignore_file = out_dir / _DESCRIPTION, out_dir / ".bidsignore"
    with exclusive(out_dir / "logs" / _DESCRIPTION):
        earlier = read_json(path) if path.exists() else {}
        links = earlier["DatasetLinks"] if isinstance(earlier.get("DatasetLinks"), dict) else {}
        named = {_link(links, root, out_dir): root for root in inputs}
        own, *others = earlier.get("GeneratedBy", [{"Name": "tractrel"}])
        fixed = {
            "BIDSVersion": "1.10.0",
            "DatasetType": "derivative",
            "GeneratedBy": [own | {"Version": __version__}, *others],
            **({"DatasetLinks": links} if links else {}),
        }
        write_json(path, {"Name": "White matter bundles and their reliability"} | earlier | fixed)
        ignored = read_text(ignore_file).splitlines() if ignore_file.exists() else []
        write_text(ignore_file, "\n".join(dict.fromkeys([*ignored, *NOT_YET_BIDS])) + "\n")
    return named


def _link(links: dict[str, str], root: Path, out_dir: Path) -> str:
    """Add `root` unless it is there. The place is relative, which tells less about the site."""
    place = quote(Path(os.path.relpath(root, out_dir)).as_posix())
    plain = re.sub(r"[^\w-]", "", root.name, flags=re.ASCII) or "input"
    names = chain([plain], (f"{plain}-{number}" for number in count(2)))
    return next(name for name in names if links.setdefault(name, place) == place)


def bids_uri(path: Path, datasets: Mapping[str, Path]) -> str:
    """A file that lies in none of the datasets goes by its name alone."""
    holders = [name for name, root in datasets.items() if path.is_relative_to(root)]
    if not holders:
        return quote(path.name)
    name = max(holders, key=lambda name: len(datasets[name].parts))
    return f"bids:{name}:{quote(path.relative_to(datasets[name]).as_posix(), '/+')}"


def describe_atlas(out_dir: Path, atlas: Mapping[str, Any]) -> None:
    """What BIDS asks for wherever a name has `atlas-`. A description by the user stays."""
    path = out_dir / f"atlas-{atlas['Name']}_description.json"
    earlier = read_json(path) if path.exists() else {"SHA256": None}
    if earlier.get("SHA256", atlas["SHA256"]) != atlas["SHA256"]:
        content = {
            "Name": atlas["Name"],
            "License": atlas["License"] or "unknown",
            "Description": "White matter bundles as streamlines",
            "SHA256": atlas["SHA256"],
        }
        write_json(path, earlier | content)
