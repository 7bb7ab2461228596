"""Trained models as `.npz` files: arrays and a JSON header, and never code."""

import json
from pathlib import Path

import numpy as np

from tractrel.errors import BadDataError
from tractrel.io.files import atomic_path, reading, require_format
from tractrel.runtime.weights import Weights

FORMAT_VERSION = 1


def write_weights(path: Path, weights: Weights) -> None:
    """Atomically, with the format's version."""
    header = {"FormatVersion": FORMAT_VERSION, "Kind": weights.kind, "Config": weights.config}
    with atomic_path(path) as draft, draft.open("wb") as stream:
        np.savez(stream, allow_pickle=False, header=json.dumps(header), **weights.arrays)


def read_weights(path: Path, kind: str) -> Weights:
    """Refuses a model of another `kind`, or in a newer format."""
    with reading(path, "tractrel's weights"), np.load(path, allow_pickle=False) as stored:
        arrays = dict(stored)
        header = json.loads(arrays.pop("header").item())
    require_format(path, header.get("FormatVersion"), FORMAT_VERSION)
    if header["Kind"] != kind:
        raise BadDataError(
            f"{path}: holds a {header['Kind']} where a {kind} is needed. Check the path."
        )
    return Weights(kind, header["Config"], arrays)
