"""Cavities, tumours and large ventricles: what a scan has where the template has white matter."""

from collections.abc import Iterator
from itertools import combinations, takewhile
from typing import NamedTuple

import numpy as np

from tractrel.geometry.morphology import deeper_than, depth_mm, pieces, thick_parts, volume_ml
from tractrel.geometry.volume import Volume
from tractrel.steps.register.science.pose import blurred

_SURFACE_MM = 7.0  # the fluid around the brain is no void
_FLUID_RADIUS_MM = 4.0  # sulci are thinner
_SOLID_RADIUS_MM = 8.0  # and so are two banks of cortex that face each other
_LOW_FA = 0.4  # of the brain's ninetieth percentile
_LEAST_ML = 4.0
_LEAST_WHITE_ML = 3.0
_WHITE = 0.5  # of the template's anisotropy
_MIRRORED_SHARE = 0.3
_MOST_BALLS = 4  # a lump's volume, in that of the largest ball that fits inside
_LARGEST_RADIUS_MM = 50.0
_MOST = 4


class Void(NamedTuple):
    mask: Volume
    is_mass: bool = False  # solid, so that none of it is a ventricle
    may_be_lesion: bool = True  # False for fluid that only borders on white matter


def find_voids(
    fa: Volume, brain: Volume, fluid: Volume, lesion: Volume, template: Volume, known: np.ndarray
) -> list[Void]:
    """The largest first. All images are on one grid, and `template` is its anisotropy.

    The `known` fluid is dealt with already.
    """
    if not brain.data.any():
        return []
    deep = deeper_than(brain, _SURFACE_MM)
    low = blurred(fa, 1.5).data < _LOW_FA * np.percentile(fa.data[brain.data], 90)
    wet = thick_parts(fa.with_data(fluid.data & deep & ~known), _FLUID_RADIUS_MM)
    solid = _lumps(fa.with_data(low & deep & ~fluid.data), _SOLID_RADIUS_MM)
    white, voids = template.data > _WHITE * template.data.max(), []
    for piece in _large_pieces(wet):
        # Ventricles and cisterns are one large piece, whose thin rim adds up to millilitres.
        is_cavity = deeper_than(fa.with_data(piece.data & white), _FLUID_RADIUS_MM).any()
        voids.append(Void(piece, may_be_lesion=bool(is_cavity)))
    voids += (Void(lump, is_mass=True) for lump in solid)
    voids = _in_pairs(
        [
            void
            for void in voids
            if volume_ml(fa.with_data(void.mask.data & white)) > _LEAST_WHITE_ML
        ]
    )
    # A drawn lesion may take in oedema, which has pushed little. So what was found comes first.
    for piece in _large_pieces(lesion):
        if not any(piece.data[void.mask.data].mean() > 0.5 for void in voids):
            voids.append(Void(piece))
    return sorted(voids, key=lambda void: -volume_ml(void.mask))[:_MOST]


def _large_pieces(mask: Volume) -> Iterator[Volume]:
    return takewhile(lambda piece: volume_ml(piece) >= _LEAST_ML, pieces(mask))


def _lumps(mask: Volume, radius_mm: float) -> Iterator[Volume]:
    """Its thick and compact parts. In a clean scan all cortex is dark, and may touch a tumour."""
    for piece in _large_pieces(thick_parts(mask, radius_mm)):
        ball_ml = 4 / 3 * np.pi * depth_mm(piece, _LARGEST_RADIUS_MM).max() ** 3 / 1000
        if volume_ml(piece) <= _MOST_BALLS * ball_ml:
            yield piece
        else:
            yield from _lumps(piece, radius_mm + 2)


def _in_pairs(voids: list[Void]) -> list[Void]:
    """The two ventricles as one. Shrunk in turn, they would drag the midline aside."""
    for first, second in combinations(voids, 2):
        mirrored = first.mask.data[::-1][second.mask.data].mean()
        if not first.is_mass and not second.is_mass and mirrored > _MIRRORED_SHARE:
            mask = first.mask.with_data(first.mask.data | second.mask.data)
            both = Void(mask, may_be_lesion=first.may_be_lesion or second.may_be_lesion)
            return [both, *(void for void in voids if void is not first and void is not second)]
    return voids
