"""The gradient table of each part of a series, as it is judged once the series is corrected."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from tractrel.geometry.diffusion_series import DiffusionSeries, fixes_a_tensor
from tractrel.geometry.volume import Volume
from tractrel.steps.correct.science.correction import Correction
from tractrel.steps.models.science.tensor import TensorFit, fit_tensor
from tractrel.steps.prepare.series_checks import SeriesChecks


@dataclass(frozen=True, eq=False)
class PartTable:
    """Directions and axes are in the first part's world."""

    checks: SeriesChecks
    directions: np.ndarray  # (volumes, 3), as its file has them
    file_axes: np.ndarray


def volumes_of(tables: Sequence[PartTable]) -> list[slice]:
    """Where each part lies in the joined series."""
    ends = accumulate((len(table.directions) for table in tables), initial=0)
    return [slice(*own) for own in pairwise(ends)]


def with_true_directions(
    correction: Correction, brain: Volume, tables: Sequence[PartTable]
) -> tuple[DiffusionSeries, TensorFit]:
    """The corrected series and its tensor, once each part's table has been judged anew.

    Motion and dark slices can hide a flipped axis or mimic one, so the first look does not count.
    """
    series, back = correction.series, Rotation.from_rotvec(correction.rotations_rad).inv()
    listed = np.concatenate([table.directions for table in tables]) * series.is_weighted[:, None]
    as_listed, true = replace(series, directions=back.apply(listed)), listed.copy()
    for table, place in zip(tables, volumes_of(tables), strict=True):
        is_other = series.is_weighted.copy()
        is_other[place] = False
        if not fixes_a_tensor(as_listed.directions[series.is_weighted & ~is_other]):
            continue
        fit = fit_tensor(as_listed.without(np.flatnonzero(is_other)), brain)
        if correction.beyond_repair or not (
            fault := table.checks.gradient_fault(fit, table.file_axes)
        ):
            if len(tables) == 1:
                return as_listed, fit
            continue
        table.checks.report_gradient_fault(fault)
        true[place] = listed[place] @ fault.correction.T
    series = replace(series, directions=back.apply(true))
    return series, fit_tensor(series, brain)


def facts_of(tables: Sequence[PartTable]) -> dict[str, Any]:
    """What the checks of each part found. Volumes are counted through the whole series."""
    if len(tables) == 1:
        return tables[0].checks.facts
    facts: dict[str, Any] = {"Parts": {own.checks.dwi.name: own.checks.facts for own in tables}}
    for table, place in zip(tables, volumes_of(tables), strict=True):
        for at in table.checks.facts.get("VolumesLeftOut", []):
            facts.setdefault("VolumesLeftOut", []).append(place.start + at)
    return facts
