"""Checking a series against its gradient table: what is mended, and what makes it unusable."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from tractrel.errors import BadDataError, concerning
from tractrel.geometry.diffusion_series import (
    DiffusionSeries,
    fixes_a_tensor,
    require_tensor_directions,
)
from tractrel.geometry.morphology import volume_ml
from tractrel.geometry.tissue import Tissue
from tractrel.geometry.volume import Volume
from tractrel.io.gradients import Gradients
from tractrel.runtime.progress import log, some_of
from tractrel.steps.models.science.tensor import TensorFit
from tractrel.steps.prepare.science import brightness, damage
from tractrel.steps.prepare.science.derived_volumes import derived_volumes
from tractrel.steps.prepare.science.gain import brightness_steps
from tractrel.steps.prepare.science.gradient_check import GradientFault, gradient_fault
from tractrel.steps.prepare.science.motion import LARGE_MOTION_MM, head_motion_mm, motion_between_mm
from tractrel.trust import WHOLE_SCAN, Check, Consequence

WRAPPED_VALUES = Check("wrapped_values", Consequence.MENDED, "volumes")
STRAY_VOLUMES = Check("stray_volumes", Consequence.MENDED, "volumes")
UNEVEN_GAIN = Check("uneven_gain", Consequence.MENDED, "volumes")
DARK_SLICES = Check("dark_slices", Consequence.MENDED, "volumes")
DAMAGED_SERIES = Check("damaged_series", Consequence.UNUSABLE, "volumes")
FEW_DIRECTIONS = Check("few_directions", Consequence.REFUSED, "gradients")
B_VALUES_MISREAD = Check("b_values_misread", Consequence.MENDED, "gradients")
IMPOSSIBLE_DECAY = Check("impossible_decay", Consequence.UNUSABLE, "gradients")
TURNED_GRADIENTS = Check("turned_gradients", Consequence.MENDED, "gradients")
HEAD_MOTION = Check("head_motion", Consequence.UNUSABLE, "motion")

_CLEARLY_BETTER_DECAY = 0.02
_MOST_RUNS = 5
_CHANGES_OF_VALUES = ("WrappedValues", "Gains", "DarkSlices")


@dataclass(frozen=True)
class SeriesChecks:
    """They mend the image in place, since a copy of it may not fit in memory."""

    dwi: Path
    b_value_file: Path
    direction_file: Path
    facts: dict[str, Any] = field(default_factory=dict)

    @property
    def changed_values(self) -> bool:
        return any(name in self.facts for name in _CHANGES_OF_VALUES)

    def usable_series(self, image: Volume, table: Gradients) -> DiffusionSeries:
        """With the b-values that the signal bears out, one gain, and only true volumes."""
        with concerning(self.dwi):
            if WRAPPED_VALUES.applies:
                self._unwrap(image)
            if B_VALUES_MISREAD.applies:
                table = self._with_true_b0s(image, table)
            series = DiffusionSeries(image, table.b_values, table.directions)
            if STRAY_VOLUMES.applies:
                series = self._without_strays(series)
            if B_VALUES_MISREAD.applies and table.scaled:
                series = self._scaled_once(series, table)
            if FEW_DIRECTIONS.applies:
                require_tensor_directions(series.directions[series.is_weighted])
            return self._with_one_gain(series) if UNEVEN_GAIN.applies else series

    def _unwrap(self, image: Volume) -> None:
        if count := damage.unwrap(image.data):
            self.facts["WrappedValues"] = count
            WRAPPED_VALUES.report(
                f"{self.dwi.name}: {count:,} values had overflowed 16 signed bits, and were "
                "negative. They are restored."
            )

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
        B_VALUES_MISREAD.report(
            f"{self.b_value_file.name}: the vectors are not of unit length, but the signal shows "
            "that the b-values allow for that already. They are used as listed, and not "
            "multiplied by the vectors' squared lengths."
        )
        self.facts["BValuesAsListed"] = True
        return listed

    def _without_strays(self, series: DiffusionSeries) -> DiffusionSeries:
        volumes = np.moveaxis(series.image.data, 3, 0)
        empty = {at: "empty" for at, volume in enumerate(volumes) if volume.min() == volume.max()}
        has_b0 = set(np.flatnonzero(series.is_b0)) - empty.keys()
        found = (derived_volumes(series.without(empty)) if has_b0 else {}) | empty
        if not found:
            return series
        listing = ", ".join(f"volume {at + 1} seems to be {found[at]}" for at in sorted(found))
        if has_b0 <= found.keys():
            raise BadDataError(
                f"has no true b = 0 image: {listing}. Check that the b-values are in the "
                "order of the volumes, or pass --trust volumes."
            )
        self.report_left_out(list(found), listing)
        return series.without(found)

    def report_left_out(self, volumes: list[int], why: str) -> None:
        STRAY_VOLUMES.report(f"{self.dwi.name}: {why}. The fit leaves that out.")
        earlier = self.facts.get("VolumesLeftOut", [])
        self.facts["VolumesLeftOut"] = sorted([*earlier, *(int(at) + 1 for at in volumes)])

    def _with_one_gain(self, series: DiffusionSeries) -> DiffusionSeries:
        if (steps := brightness_steps(series)) == []:
            return series
        runs = [step for step in steps or () if step.is_gain]
        odd = [step for step in steps or () if not step.is_gain]
        lost = np.isin(np.arange(len(series.b_values)), [at for s in odd for at in s.volumes])
        kept = series.is_weighted & ~lost
        if (
            steps is None
            or len(runs) >= _MOST_RUNS
            or lost.sum() > damage.MOST_LOST * series.is_weighted.sum()
            or (lost & series.is_b0).any()
            or (lost.any() and not fixes_a_tensor(series.directions[kept]))
        ):
            self.give_up(
                f"{self.dwi.name}: volumes of one b-value differ in brightness, in a way that no "
                f"change of gain explains{': ' + some_of([*map(str, steps)], 4) if steps else ''}. "
                "That makes every map wrong. Check that the b-values are those of the volumes and "
                "in their order, and remove damaged ones."
            )
            return series
        if runs:
            gains = np.ones(len(lost))
            for run in runs:
                gains[run.volumes] *= run.factor
            gains /= gains[series.is_b0][0]
            series.image.data[...] /= gains.astype(np.float32)
            self.facts["Gains"] = gains.round(3).tolist()
            UNEVEN_GAIN.report(
                f"{self.dwi.name}: {'; '.join(map(str, runs))} than the rest, as when runs of "
                "different gain are joined. All are brought to one scale."
            )
        if not odd:
            return series
        listing = f"{'; '.join(map(str, odd))} than the rest"
        self.report_left_out(volumes := np.flatnonzero(lost).tolist(), listing)
        return series.without(volumes)

    def mend_slices(self, series: DiffusionSeries, brain: Volume) -> None:
        if not DARK_SLICES.applies:
            return
        found = damage.dark_slices(series, brain)
        self.facts["DarkSlicesFound"] = sum(len(each.dark) for each in found)
        if not found:
            return
        volumes = np.concatenate([each.dark for each in found])
        if not all(damage.can_be_predicted(series, each) for each in found):
            self.give_up(
                f"{self._dark(volumes)}. Too few volumes are left to stand in for them, so the "
                "maps are wrong there."
            )
            return
        for each in found:
            damage.predict_slice(series, each)
        self.report_mended_slices(volumes)

    def report_mended_slices(self, volumes: np.ndarray) -> None:
        """`volumes` has each slice's."""
        self.facts["DarkSlices"] = len(volumes)
        DARK_SLICES.report(
            f"{self._dark(volumes)}. Each is replaced by what the other volumes predict."
        )

    def _dark(self, volumes: np.ndarray) -> str:
        return (
            f"{self.dwi.name}: the signal is lost in {len(volumes)} of the slices of volume "
            f"{some_of([str(at + 1) for at in np.unique(volumes)], 10)}, as when the head moves"
        )

    def give_up(self, message: str) -> None:
        self.facts["Damaged"] = True
        DAMAGED_SERIES.report(message, WHOLE_SCAN)

    def check_decay(self, series: DiffusionSeries, brain: Volume) -> None:
        levels = brightness.log_brightness(series.image, series.typical_volumes())
        if fault := brightness.decay_fault(series, levels, volume_ml(brain)):
            IMPOSSIBLE_DECAY.report(
                f"{self.dwi.name}: {fault}. That makes every map wrong. Check the b-values in "
                f"{self.b_value_file.name}, and that runs were brought to one scale before they "
                "were joined.",
                WHOLE_SCAN,
            )

    def with_true_directions(
        self, series: DiffusionSeries, fit: TensorFit, file_axes: np.ndarray
    ) -> tuple[DiffusionSeries, TensorFit]:
        if not (fault := self.gradient_fault(fit, file_axes)):
            return series, fit
        self.report_gradient_fault(fault)
        return series.rotated(fault.correction), fit.rotated(fault.correction)

    def gradient_fault(self, fit: TensorFit, file_axes: np.ndarray) -> GradientFault | None:
        # In a damaged series, a wrong table may fit better than the right one.
        is_asked = TURNED_GRADIENTS.applies and "Damaged" not in self.facts
        return gradient_fault(fit, file_axes, Tissue.of(fit.maps["fa"])) if is_asked else None

    def report_gradient_fault(self, fault: GradientFault) -> None:
        TURNED_GRADIENTS.report(
            f"{self.direction_file.name}: {fault.description}. That is corrected, since fibres "
            f"then join up {fault.gain - 1:.0%} better."
        )
        self.facts["GradientCorrection"] = fault.description

    def measure_motion(self, series: DiffusionSeries, brain: Volume) -> None:
        self.facts["MotionMm"] = round(motion_mm := _motion_mm(series, brain), 1)
        if motion_mm > LARGE_MOTION_MM:
            HEAD_MOTION.report(
                f"{self.dwi.name}: the head moved by {motion_mm:.1f} mm between volumes, which "
                "makes the maps wrong, most of all at the edges of tissues. Correct the motion "
                "first, with --correct always, QSIPrep or FSL's eddy.",
                WHOLE_SCAN,
            )

    def measure_motion_left(self, corrected: DiffusionSeries, brain: Volume) -> None:
        """It owes nothing to the correction's own estimates, and so can tell if they failed."""
        self.facts["MotionLeftMm"] = round(motion_mm := _motion_mm(corrected, brain), 1)
        if motion_mm > LARGE_MOTION_MM:
            HEAD_MOTION.report(
                f"{self.dwi.name}: its volumes still lie up to {motion_mm:.1f} mm apart after "
                "their correction, which makes the maps wrong. Remove the volumes in which the "
                "head moved most, or correct the series with QSIPrep.",
                WHOLE_SCAN,
            )


def _motion_mm(series: DiffusionSeries, brain: Volume) -> float:
    groups = [series.is_b0, *series.alike_volumes()]
    gradients = series.directions * np.sqrt(series.b_values / series.b_values.max())[:, None]
    b0, weighted = series.mean_of(series.is_b0), series.mean_of(series.typical_volumes())
    return max(
        head_motion_mm(series.image, groups, gradients, brain),
        motion_between_mm(b0, weighted, brain),
    )
