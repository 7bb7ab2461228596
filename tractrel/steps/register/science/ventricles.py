"""The lateral ventricles, known by their place and outline."""

from itertools import islice

import numpy as np
from scipy import ndimage

from tractrel.geometry.morphology import deeper_than, depth_mm, grown, pieces, volume_ml
from tractrel.geometry.volume import Volume
from tractrel.steps.register.science.types import Template

# Of both together, at the template's size. Sound adults' scans have shown 6 to 29 ml.
_LARGE_ML, _NORMAL_ML = 30.0, 18.0
_DARK = 0.65  # of the median of a T1w
_DEEP_MM = 20.0
_MIDLINE_MM = 3.0  # the third ventricle and the cisterns join the two sides there
_NEAR_MM = 3.0
_MOST_RADIUS_MM = 30.0
_UNEVEN_MM = 6.0  # by which one side may reach farther than the other


def template_ventricles(template: Template) -> Volume:
    """The two largest bodies of fluid that lie deep and beside the midline."""
    deep, t1w = deeper_than(template.mask, _DEEP_MM), template.t1w
    x = t1w.grid.centres()[:, 0].reshape(deep.shape)
    dark = deep & (t1w.data < _DARK * np.median(t1w.data[template.mask.data]))
    beside = np.abs(x - x[template.mask.data].mean()) > _MIDLINE_MM
    found = [piece.data for piece in islice(pieces(t1w.with_data(dark & beside)), 2)]
    return t1w.with_data(np.any([np.zeros_like(deep), *found], axis=0))


def find_ventricles(fluid: Volume, usual: Volume) -> Volume:
    """The part of a scan's `fluid` that has grown out from the template's `usual` ventricles.

    It is made of the balls that fit into the fluid, whose centres lie near those. A cavity that
    opens into a ventricle has its centre elsewhere, and no like on the other side.
    Both masks are on one grid, whose first axis runs evenly across the midline.
    """
    radii = depth_mm(fluid, _MOST_RADIUS_MM)
    radii = np.minimum(radii, ndimage.maximum_filter(radii, 3)[::-1] + _UNEVEN_MM)
    away = depth_mm(usual.with_data(~usual.data), _MOST_RADIUS_MM)
    radii = np.rint(radii * (away <= _NEAR_MM + radii / 3))
    found = np.zeros(fluid.grid.shape, bool)
    for radius in np.unique(radii[radii > 0]):
        found |= grown(fluid.with_data(radii == radius), radius + _NEAR_MM / 2).data
    found &= fluid.data
    return fluid.with_data(found & grown(fluid.with_data(found[::-1]), _UNEVEN_MM).data)


def normal_share(ventricles: Volume) -> float:
    """The share of their volume that is normal. It falls from 1 without a jump.

    The smaller side decides, since the other may hold some of a cavity.
    """
    half = len(ventricles.data) // 2
    sides = (ventricles.data[:half], ventricles.data[-half:])
    found_ml = 2 * min(volume_ml(ventricles.with_data(side)) for side in sides)
    return max(_NORMAL_ML, 2 * _LARGE_ML - found_ml) / found_ml if found_ml > _LARGE_ML else 1.0
