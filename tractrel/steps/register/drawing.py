"""The pictures that are drawn before the page: the registration, and the lesion."""

import io
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from contourpy import contour_generator
from PIL import Image

from tractrel.geometry.volume import Volume
from tractrel.io.files import data_uri, write_text

# For cuts across each axis: the axes across and up, and the sides of the first.
_PLANES = {"z": (0, 1, "LR"), "x": (1, 2, "PA"), "y": (0, 2, "LR")}
_CUTS_MM = {"z": (-14, 2, 16, 30, 50), "x": (-38, -24, 0, 24, 38), "y": (-60, -40, -20, 0, 24)}
_PANEL_MM = 200
_OUTLINE_LEVEL = 0.35  # of the template's brightest white matter


def draw_registration(registered: Volume, white_matter: Volume, path: Path) -> None:
    """Slices of the scan under the outline of the template's white matter, as SVG.

    Nilearn's and niworkflows' figures look much the same, and take longer than labelling does.
    """
    centre = white_matter.points_where(white_matter.data > 0).mean(axis=0)
    level = _OUTLINE_LEVEL * white_matter.data.max()
    _draw_slices(registered, white_matter, level, centre, _CUTS_MM, path)


def draw_lesion(registered: Volume, lesion: Volume, path: Path) -> None:
    """Slices that are spread over the lesion, with its outline."""
    points = lesion.points_where(lesion.data)
    places = np.quantile(points, [0.1, 0.3, 0.5, 0.7, 0.9], axis=0, method="nearest").round()
    cuts = {name: places[:, "xyz".index(name)].astype(int).tolist() for name in "zy"}
    centre = registered.points_where(registered.data > 0).mean(axis=0)
    _draw_slices(registered, lesion, 0.5, centre, cuts, path)


def _draw_slices(
    scan: Volume,
    outlined: Volume,
    level: float,
    centre: np.ndarray,
    cuts_mm: Mapping[str, Sequence[int]],
    path: Path,
) -> None:
    brightest = float(np.percentile(scan.data, 99.8)) or 1.0
    offsets = np.indices((_PANEL_MM, _PANEL_MM)).reshape(2, -1) - _PANEL_MM / 2
    parts = []
    for row, (name, cuts) in enumerate(cuts_mm.items()):
        across, up, sides = _PLANES[name]
        for column, cut in enumerate(cuts):
            points = np.full((offsets.shape[1], 3), float(cut))
            points[:, [across, up]] = offsets.T + centre[[across, up]]
            grey, drawn = (
                image.sample(points, 0).reshape(_PANEL_MM, _PANEL_MM) for image in (scan, outlined)
            )
            parts.append(
                f'<g transform="translate({column * _PANEL_MM} {row * _PANEL_MM})">'
                f'<image width="{_PANEL_MM}" height="{_PANEL_MM}" '
                f'href="{png_uri(255 * np.clip(grey / brightest, 0, 1))}"/>'
                f'<path d="{outline_path(drawn, level)}" transform="translate(.5 .5)" '
                'fill="none" stroke="#f33" stroke-width=".6"/>'
                f'<text x="4" y="12">{sides[0]}</text><text x="188" y="12">{sides[1]}</text>'
                f'<text x="4" y="196">{name} = {cut}</text></g>'
            )
    size = f"{5 * _PANEL_MM} {len(cuts_mm) * _PANEL_MM}"
    write_text(
        path,
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {size}" '
        f'fill="#fff" font-family="sans-serif" font-size="10">{"".join(parts)}</svg>',
    )


def outline_path(values: np.ndarray, level: float) -> str:
    """An SVG path where an `(across, up)` slice crosses this level, in pixels."""
    lines = contour_generator(z=values.T[::-1]).lines(level)
    return "".join("M" + " ".join(map("{:.1f}".format, np.asarray(each).flat)) for each in lines)


def png_uri(values: np.ndarray) -> str:
    """An `(across, up)` slice of greys from 0 to 255, for an SVG image."""
    stream = io.BytesIO()
    Image.fromarray(values.T[::-1].astype(np.uint8)).save(stream, "PNG")
    return data_uri(stream.getvalue(), "image/png")
