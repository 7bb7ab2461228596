"""Assembling a page, and packing arrays into it."""

import base64
import hashlib
import json
from collections.abc import Mapping, Sequence
from functools import cache
from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import pandas as pd

from tractrel.errors import CannotWriteError
from tractrel.io.files import atomic_path, reading
from tractrel.io.site_paths import without_site_paths
from tractrel.version import __version__

_ASSETS = files("tractrel.reports") / "assets"
_COMMON_SCRIPTS = ("common", "address", "tables", "charts", "sight", "methods")
_SCRIPTS = {
    "participant": (
        *("marks", "tiles", "turnable", "anatomy", "slices", "viewer", "nodes"),
        *("person", "series", "fitness", "profile", "participant"),
    ),
    "group": (
        *("marks", "tiles", "turnable", "effects", "persons", "overview"),
        *("scans", "review", "group"),
    ),
    "effects": ("effects", "persons", "overview", "effects-page"),
}
_SEAL = "<!-- SHA-256 of the above: "


def study_key(out_dir: Path) -> str:
    """Under which a browser keeps the marks that were made on this folder's pages."""
    return hashlib.sha256(bytes(out_dir.resolve())).hexdigest()[:16]


def pack(values: np.ndarray, bits: int = 16) -> dict[str, Any]:
    """An array as whole numbers between its extremes, for `unpack` in common.js. Zero is NaN."""
    finite, top = np.isfinite(values), 2**bits - 2
    low, high = (
        (float(values[finite].min()), float(values[finite].max())) if finite.any() else (0, 0)
    )
    step = (high - low) / top or 1.0
    codes = np.where(finite, np.rint((values - low) / step) + 1, 0).astype(f"<u{bits // 8}")
    return {
        "bits": bits,
        "low": low,
        "step": step,
        "codes": base64.b64encode(codes.tobytes()).decode(),
    }


def rows_of(table: pd.DataFrame | None) -> dict[str, list[Any]]:
    """A table by column, with four significant digits, and null for what is missing."""
    columns = {}
    for name, column in table.items() if table is not None else ():
        rounded = (
            column.map(lambda value: float(f"{value:.4g}")) if column.dtype.kind == "f" else column
        )
        columns[str(name)] = (
            rounded.astype(object).where(column.notna() & (rounded != np.inf), None).tolist()
        )
    return columns


def require_own_page(path: Path) -> None:
    """tractrel's pages are known by the end of their title."""
    if not path.exists():
        return
    with reading(path, "a page"), path.open("rb") as stream:
        if " · tractrel</title>".encode() not in stream.read(2000):
            raise CannotWriteError(
                f"{path}: is in the way, and tractrel did not write it. Move it, and run again."
            )


def write_page(path: Path, kind: str, data: Mapping[str, Any], **context: Any) -> None:
    """The template escapes `context`. `data` reaches the scripts, which only ever set text."""
    require_own_page(path)
    page = (
        _environment()
        .get_template(f"{kind}.html")
        .render(
            style=_style(kind),
            scripts=_scripts(kind),
            data=_compact(without_site_paths(data)).replace("<", "\\u003c"),
            version=__version__,
            **context,
        )
    )
    with atomic_path(path) as draft:
        draft.write_bytes(_sealed(page.encode()))


@cache
def _environment() -> jinja2.Environment:
    return jinja2.Environment(
        loader=jinja2.PackageLoader("tractrel.reports", "assets"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: value if hasattr(value, "__html__") else without_site_paths(value),
    )


@cache
def _scripts(kind: str) -> list[str]:
    return [
        (files("plotly") / "package_data" / "plotly.min.js").read_text("utf-8"),
        *(_asset(f"{name}.js") for name in (*_COMMON_SCRIPTS, *_SCRIPTS[kind])),
    ]


def _style(kind: str) -> str:
    return _asset("page.css") + (_asset("participant.css") if kind == "participant" else "")


def _asset(name: str) -> str:
    return (_ASSETS / name).read_text("utf-8")


def is_edited_page(path: Path) -> bool:
    """Whether it has changed since `write_page` sealed it."""
    page = path.read_bytes() if path.exists() else _sealed(b"")
    return page != _sealed(page.rpartition(_SEAL.encode())[0])


def copy_page(source: Path, target: Path, route: Sequence[str], new_route: Sequence[str]) -> None:
    """For a page whose tables and figures now lie along `new_route`."""
    old, new = (f'"folder":{_compact(own)}'.encode() for own in (route, new_route))
    page = source.read_bytes().replace(old, new)
    with atomic_path(target) as draft:
        is_edited = is_edited_page(source)
        draft.write_bytes(page if is_edited else _sealed(page.rpartition(_SEAL.encode())[0]))


def _compact(data: object) -> str:
    return json.dumps(data, separators=(",", ":"), allow_nan=False)


def _sealed(page: bytes) -> bytes:
    return page + f"{_SEAL}{hashlib.sha256(page).hexdigest()} -->\n".encode()
