"""Checking a series against its gradient table: what is mended, and what the user is told."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from tractrel.errors import BadDataError, concerning
from tractrel.geometry.tissue import Tissue
from tractrel.geometry.volume import Volume
from tractrel.io.gradients import Gradients
from tractrel.reconstruction import brightness
from tractrel.reconstruction.derived_volumes import derived_volumes
from tractrel.reconstruction.diffusion import DiffusionSeries, require_tensor_directions
from tractrel.reconstruction.gradient_check import gradient_fault
from tractrel.reconstruction.tensor import TensorFit
from tractrel.registration.motion import LARGE_MOTION_MM, head_motion_mm
from tractrel.runtime.progress import log

_CLEARLY_BETTER_DECAY = 0.02


@dataclass(frozen=True)
class SeriesChecks:
    dwi: Path
    b_value_file: Path
    direction_file: Path
    trust: list[str]
    facts: dict[str, Any] = field(default_factory=dict)

    def usable_series(self, image: Volume, table: Gradients) -> DiffusionSeries:
        """With the b-values that the signal bears out, and without derived volumes."""
        with concerning(self.dwi):
            if "gradients" not in self.trust:
                table = self._with_true_b0s(image, table)
            series = DiffusionSeries(image, table.b_values, table.directions)
            if "volumes" not in self.trust:
                series = self._without_derived(series)
            if "gradients" not in self.trust:
                series = self._scaled_once(series, table) if table.scaled else series
                require_tensor_directions(series.directions[series.is_weighted])
        self._check_brightness(series)
        return series

    def _with_true_b0s(self, image: Volume, table: Gradients) -> Gradients:
        volumes = brightness.unweighted_in_truth(image, table.b_values, table.directions)
        if not len(volumes):
            return table
        self.facts["VolumesTakenAsB0"] = (volumes + 1).tolist()
        log.info(
            "%s: volume %s has no direction and is bright, so it counts as b = 0.",
            *(self.dwi, " and ".join(map(str, volumes + 1))),
        )
        weighted = ~np.isin(np.arange(len(table.b_values)), volumes)
        return table._replace(b_values=table.b_values * weighted)

    def _scaled_once(self, series: DiffusionSeries, table: Gradients) -> DiffusionSeries:
        """Some converters put the vectors' lengths into the b-values, and yet keep the lengths."""
        levels = brightness.log_brightness(series.image, series.typical_volumes())
        listed = replace(
            series, b_values=np.where(series.is_weighted, table.listed, series.b_values)
        )
        gain = brightness.decay_misfit(series, levels) - brightness.decay_misfit(listed, levels)
        if gain < _CLEARLY_BETTER_DECAY:
            return series
        log.warning(
            "%s: the vectors are not of unit length, but the signal shows that the b-values allow "
            "for that already. They are used as listed; --trust gradients multiplies them by the "
            "vectors' squared lengths.",
            self.b_value_file,
        )
        self.facts["BValuesAsListed"] = True
        return listed

    def _without_derived(self, series: DiffusionSeries) -> DiffusionSeries:
        if not (derived := derived_volumes(series)):
            return series
        listing = ", ".join(f"volume {at + 1} seems to be {what}" for at, what in derived.items())
        if set(np.flatnonzero(series.is_b0)) <= derived.keys():
            raise BadDataError(
                f"has no true b = 0 image: {listing}. Check that the b-values are in the "
                "order of the volumes, or pass --trust volumes."
            )
        log.warning("%s: %s. The fit leaves that out, unless --trust volumes.", self.dwi, listing)
        self.facts["VolumesLeftOut"] = [place + 1 for place in derived]
        return series.without(derived)

    def _check_brightness(self, series: DiffusionSeries) -> None:
        levels = brightness.log_brightness(series.image, series.typical_volumes())
        uneven = list(brightness.gain_faults(series, levels))
        if uneven and "volumes" not in self.trust:
            log.warning(
                "%s: %s. That makes every map wrong. If runs were joined, bring them to one scale, "
                "as MRtrix3's dwicat does. If not, check that the b-values are in the order of the "
                "volumes, and remove damaged ones. --trust volumes leaves this check out.",
                *(self.dwi, "; ".join(uneven)),
            )
        elif "gradients" not in self.trust and (fault := brightness.decay_fault(series, levels)):
            log.warning(
                "%s: %s. That makes every map wrong. Check the b-values in %s, and that runs were "
                "brought to one scale before they were joined. --trust gradients leaves this "
                "check out.",
                *(self.dwi, fault, self.b_value_file.name),
            )

    def with_true_directions(
        self, series: DiffusionSeries, fit: TensorFit, file_axes: np.ndarray
    ) -> tuple[DiffusionSeries, TensorFit]:
        tissue = Tissue.of(fit.maps["fa"])
        if "gradients" in self.trust or not (fault := gradient_fault(fit, file_axes, tissue)):
            return series, fit
        log.warning(
            "%s: %s. That is corrected, since fibres then join up %.0f%% better. "
            "--trust gradients keeps the table as it is.",
            *(self.direction_file, fault.description, 100 * (fault.gain - 1)),
        )
        self.facts["GradientCorrection"] = fault.description
        return series.turned(fault.correction), fit.turned(fault.correction)

    def measure_motion(self, series: DiffusionSeries, brain: Volume) -> None:
        groups = [series.is_b0, *series.alike_volumes()]
        gradients = series.directions * np.sqrt(series.b_values / series.b_values.max())[:, None]
        motion_mm = head_motion_mm(series.image, groups, gradients, brain)
        self.facts["MotionMm"] = round(motion_mm, 1)
        if motion_mm > LARGE_MOTION_MM and "motion" not in self.trust:
            log.warning(
                "%s: the head moved by %.1f mm between volumes, which makes FA wrong, most of all "
                "at the edges of tissues. Correct the motion first, as QSIPrep or FSL's eddy do, "
                "or leave the scan out. --trust motion leaves this warning out.",
                *(self.dwi, motion_mm),
            )
