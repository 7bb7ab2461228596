"""A series before and after its correction, as SVG."""

from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np

from tractrel.geometry.diffusion_series import DiffusionSeries
from tractrel.geometry.morphology import grown
from tractrel.geometry.volume import Volume
from tractrel.io.files import write_text
from tractrel.steps.register.drawing import outline_path, png_uri

_PANEL = 200
_MARGIN_MM = 8.0  # all beyond it is blanked, so that no face is shown
_SIDES = ("PA", "LR", "LR")  # of a cut across each axis
# Beside the midline; through the middle; and low, where air distorts the frontal lobes most.
_PLACES = (0.42, 0.5, 0.42)
_WHITE_FA = 0.9


@dataclass(frozen=True, eq=False)
class Cuts:
    """One slice across each axis, of all that may be shown. The correction overwrites the rest."""

    places: tuple[int, ...]
    volumes: list[np.ndarray]  # (across, up, volumes)
    fa: list[np.ndarray]
    brain: list[np.ndarray]

    @classmethod
    def of(
        cls, series: DiffusionSeries, fa: Volume, brain: Volume, like: Self | None = None
    ) -> Self:
        voxels = np.argwhere(brain.data)
        own = tuple(int(np.quantile(voxels[:, axis], at)) for axis, at in enumerate(_PLACES))
        places, near = like.places if like else own, grown(brain, _MARGIN_MM).data

        def cut(data: np.ndarray) -> list[np.ndarray]:
            return [np.moveaxis(data, axis, 0)[at].copy() for axis, at in enumerate(places)]

        pairs = zip(cut(series.image.data), cut(near), strict=True)
        volumes = [values * shown[..., None] for values, shown in pairs]
        return cls(places, volumes, cut(fa.data), cut(brain.data))


def draw_correction(
    path: Path,
    before: Cuts,
    after: Cuts,
    voxel_mm: np.ndarray,
    b0: int,
    worst: int,
    slice_axis: int,
) -> None:
    """Volume `b0`, the `worst` one across its slices, and FA, under the corrected outline."""
    across_slices = 1 if slice_axis == 0 else 0
    columns = [("b = 0", 2, b0), ("b = 0", 0, b0), (f"volume {worst + 1}", across_slices, worst)]
    parts = []
    for column, (title, axis, volume) in enumerate([*columns, ("FA", 2, None), ("FA", 1, None)]):
        inside, sizes_mm = after.brain[axis], np.delete(voxel_mm, axis)
        voxels = np.argwhere(inside | before.brain[axis])
        scale = _PANEL * sizes_mm / ((np.ptp(voxels, axis=0) * sizes_mm).max() + 4 * _MARGIN_MM)
        middle = (voxels.min(axis=0) + voxels.max(axis=0) + 1) / 2
        left, top = _PANEL / 2 - scale * [middle[0], inside.shape[1] - middle[1]]
        for row, (when, cuts) in enumerate({"before": before, "after": after}.items()):
            values = cuts.fa[axis] if volume is None else cuts.volumes[axis][..., volume]
            white = _WHITE_FA if volume is None else np.percentile(values, 99.5) or 1
            parts.append(
                f'<svg x="{column * _PANEL}" y="{row * _PANEL}" width="{_PANEL}" height="{_PANEL}">'
                f'<g transform="matrix({scale[0]:.3f} 0 0 {scale[1]:.3f} {left:.1f} {top:.1f})">'
                f'<image width="{inside.shape[0]}" height="{inside.shape[1]}" '
                f'href="{png_uri(255 * np.clip(values / white, 0, 1))}"/>'
                f'<path d="{outline_path(inside, 0.5)}" transform="translate(.5 .5)" fill="none" '
                f'stroke="#f33" stroke-width="{0.5 / scale[0]:.2f}"/></g>'
                f'<text x="4" y="12">{_SIDES[axis][0]}</text>'
                f'<text x="188" y="12">{_SIDES[axis][1]}</text>'
                f'<text x="4" y="196">{title}, {when}</text></svg>'
            )
    write_text(
        path,
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {5 * _PANEL} {2 * _PANEL}" '
        'fill="#fff" font-family="sans-serif" font-size="10">'
        f'<rect width="100%" height="100%" fill="#000"/>{"".join(parts)}</svg>',
    )
