"""A region's mask in the template, and the signs that it lies in another space."""

import re
from functools import cache
from pathlib import Path

import numpy as np

from tractrel.atlas import store
from tractrel.atlas.spaces import read_template
from tractrel.errors import BadDataError, MissingInputError
from tractrel.geometry.morphology import cropped, grown
from tractrel.geometry.volume import Grid, Volume
from tractrel.io.images import read_header, read_volume
from tractrel.io.tables.region_tables import EXCLUDE, RegionRow
from tractrel.trust import Check, Consequence

MISPLACED_REGION = Check("misplaced_region", Consequence.REFUSED, "alignment")
REGION_NOT_BINARY = Check("region_not_binary", Consequence.MENDED)
_RADIUS_MM = (1.0, 50.0)
_MOST_LABELS = 32  # more values than these are percentages, or a smoothed drawing
_SLACK_MM = 4.0
_LEAST_INSIDE = 0.25
_UPRIGHT = 0.9999
_ROUND_MM = 0.025  # templates have their voxels on multiples of it, and scanners anywhere


class TemplateMasks:
    def __init__(self, atlas: store.Atlas, template: Path) -> None:
        self._space, self._is_standard = atlas.space, not atlas.extra(store.TEMPLATE_IMAGE)
        self._brain = grown(read_template(template).mask, _SLACK_MM)
        self._read = cache(read_volume)

    def of(self, row: RegionRow) -> Volume | None:
        """Cut to its size. None if the region is the person's own."""
        if not (row.image or row.ball_mm):
            return None
        mask = self._of_image(row, row.image) if row.image else _ball(row)
        inside = self._brain.sample_nearest(mask.points_where(mask.data)).mean()
        # A plane is often drawn right across the image, and so is what a bundle must avoid.
        faces = (mask.data.take([0, -1], axis) for axis in range(3))
        is_loose = row.role == EXCLUDE or (row.image and any(face.any() for face in faces))
        if not inside or (inside < _LEAST_INSIDE and not is_loose and MISPLACED_REGION.applies):
            remedy = (
                "Warp it there, or mend its header"
                if row.image
                else "Give its centre in millimetres, and not in voxels"
            )
            raise BadDataError(
                f"{row.where}: only {inside:.0%} of {row.image or 'the sphere'} lies in the brain "
                f"of {self._space}. {remedy}."
            )
        return cropped(mask)

    def _of_image(self, row: RegionRow, path: Path) -> Volume:
        if not path.is_file():
            raise MissingInputError(
                f"{row.where}: there is no file {path}. A path starts at the table's folder, "
                "unless it is absolute."
            )
        if MISPLACED_REGION.applies and (sign := self._sign_of_another_space(path)):
            raise BadDataError(
                f"{row.where}: {path} is not in {self._space}: {sign}. Warp it there, as "
                "`antsApplyTransforms -n GenericLabel` does. If it does lie on the template in a "
                f"viewer, pass --trust {MISPLACED_REGION.overruled_by}."
            )
        image = self._read(path)
        values = np.nan_to_num(image.data, posinf=0, neginf=0)
        present = np.unique(values[values > 0])
        # A scaled integer type leaves whole numbers slightly off.
        are_labels = (
            np.allclose(present, present.round(), atol=0.01) and present.max(initial=1) > 0.5
        )
        if not len(present):
            raise BadDataError(f"{row.where}: {path} is empty. Draw the region again.")
        if row.labels and not are_labels:
            raise BadDataError(
                f"{row.where}: {path} holds fractions, and so no labels. Resample a label image "
                "by the nearest neighbour."
            )
        if lacking := sorted({*row.labels} - {*present.round().tolist()}):
            raise BadDataError(f"{row.where}: {path} has no label {lacking[0]}. Check its number.")
        if row.labels:
            return image.with_data(np.isin(values.round(), row.labels))
        if len(present) > 1:
            least = 1 if are_labels and len(present) <= _MOST_LABELS else present[-1] / 2
            REGION_NOT_BINARY.report(
                f"{row.where}: {path.name} is not binary, and values from {least:.3g} count as "
                "the region. If that is not meant, threshold it, or add :LABEL to its path."
            )
            return image.with_data(values >= 0.99 * least)
        return image.with_data(values > 0)

    def _sign_of_another_space(self, path: Path) -> str | None:
        header, named = read_header(path), re.search("(?:^|_)space-([A-Za-z0-9]+)", path.name)
        spaces = {self._space, named[1] if named else self._space}
        # MNI's templates of adults differ by a few millimetres.
        if len(spaces) > 1 and not all("MNI" in own and "Infant" not in own for own in spaces):
            return f"its name says space-{spaces.difference([self._space]).pop()}"
        if not header.is_oriented:
            return "its header does not say where it lies"
        if not self._is_standard:
            return None
        if np.abs(header.grid.axes).max(axis=0).min() < _UPRIGHT:
            return "its header is tilted, as a scan's own space is and no template's"
        steps = header.affine[:3, 3] / _ROUND_MM
        if np.abs(steps - steps.round()).max() > 0.05:
            return "its voxels lie at odd places, as a scanner's do and no template's"
        return None


def _ball(row: RegionRow) -> Volume:
    *centre, radius_mm = row.ball_mm
    if not _RADIUS_MM[0] <= radius_mm <= _RADIUS_MM[1]:
        raise BadDataError(
            f"{row.where}: the last number is the sphere's radius, and {radius_mm:g} is not from "
            "{:g} to {:g} mm. Write sphere:X,Y,Z,RADIUS.".format(*_RADIUS_MM)
        )
    grid = Grid.around(np.zeros((1, 3)), 1.0, radius_mm)
    inside = np.linalg.norm(grid.centres(), axis=1).reshape(grid.shape) <= radius_mm
    affine = grid.affine.copy()
    affine[:3, 3] += centre
    return Volume(inside, affine)
