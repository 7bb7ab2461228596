"""A registration's two warps, as the files that steps pass on."""

from collections.abc import Sequence
from pathlib import Path

from tractrel.geometry.warp import Warp
from tractrel.io.itk_transforms import read_warp, write_warp
from tractrel.steps.register.science.types import Registration


def write_registration(registration: Registration, folder: Path) -> dict[str, Path]:
    paths = {name: folder / f"{name}.h5" for name in ("to_template", "to_native")}
    for name, path in paths.items():
        write_warp(path, getattr(registration, name))
    return paths


def read_registration(
    to_template: Sequence[Path] | None, to_native: Sequence[Path] | None
) -> Registration:
    """From chains of transforms. A missing direction is the other's inverse."""
    forth, back = (
        Warp(tuple(step for path in chain or () for step in read_warp(path).steps))
        for chain in (to_template, to_native)
    )
    return Registration(
        forth if forth.steps else back.inverse(), back if back.steps else forth.inverse()
    )
