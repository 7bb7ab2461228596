"""Print the Boutiques descriptor, made from the parser. `make descriptor` stores it."""

import argparse
import json
import math
from typing import Any

from tractrel.cli.app import build_parser
from tractrel.cli.common import Number, path
from tractrel.version import __version__

_WRITTEN = ("out_dir", "work_dir")  # Boutiques would look for a File before the run


def describe(action: argparse.Action) -> dict[str, Any]:
    flag = max(action.option_strings[:2], key=lambda name: name.startswith("--"), default=None)
    name = flag[2:].replace("-", "_") if flag else action.dest
    entry: dict[str, Any] = {
        "id": name,
        "name": name,
        "description": (action.help or "") % vars(action),
        "type": "File" if action.type is path and name not in _WRITTEN else "String",
        "value-key": f"[{name.upper()}]",
        "optional": flag is not None,
    }
    if flag:
        entry["command-line-flag"] = flag
    if action.nargs == 0:
        entry["type"] = "Flag"
    if action.nargs == "+":
        entry["list"] = True
    if action.nargs == 2:
        entry |= {"list": True, "min-list-entries": 2, "max-list-entries": 2}
    if action.choices:
        entry["value-choices"] = list(action.choices)
    if isinstance(action.type, Number):
        entry |= {"type": "Number", "integer": action.type.kind is int, "minimum": action.type.low}
        if action.type.high < math.inf:
            entry["maximum"] = action.type.high
    return entry


def descriptor() -> dict[str, Any]:
    parser = build_parser()
    inputs = [
        describe(action) for action in parser._actions if action.dest not in ("help", "version")
    ]
    return {
        "name": "tractrel",
        "description": parser.description,
        "tool-version": __version__,
        "schema-version": "0.5",
        "command-line": " ".join(["tractrel", *(entry["value-key"] for entry in inputs)]),
        "container-image": {"type": "docker", "image": "tractrel:latest"},
        "inputs": inputs,
        "output-files": [{"id": "results", "name": "results", "path-template": "[OUT_DIR]"}],
    }


if __name__ == "__main__":
    print(json.dumps(descriptor(), indent=2))
