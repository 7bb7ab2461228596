"""What a correction found: as checks, and as the facts of a scan's record."""

from pathlib import Path
from typing import Any

import numpy as np

from tractrel.geometry.volume import Volume
from tractrel.steps.correct.science.correction import Correction
from tractrel.steps.prepare.science.motion import LARGE_MOTION_MM
from tractrel.steps.prepare.series_checks import DARK_SLICES, SeriesChecks
from tractrel.trust import Check, Consequence

CORRECTED_MOTION = Check("corrected_motion", Consequence.MENDED)
NOT_REVERSED = Check("not_reversed", Consequence.NOTE)
UNLIKE_REVERSED_IMAGE = Check("unlike_reversed_image", Consequence.NOTE)
_LEAST_DISTORTION_MM = 0.5  # as an SD in the brain, since a head that has shifted gives a constant
# The heartbeat darkens a slice here and there in most scans. These are counted, but not warned of.
_USUAL_IN_A_VOLUME, _USUAL_SHARE = 2, 0.01


def report_correction(
    checks: SeriesChecks, correction: Correction, brain: Volume, reversed_file: Path | None
) -> dict[str, Any]:
    """Adds to the facts of `checks`, and gives those that sum up the scan's quality."""
    name, dark = checks.dwi.name, correction.dark.sum(axis=1)
    if left_out := correction.left_out:
        why = ", ".join(f"volume {at + 1} is {reason}" for at, reason in sorted(left_out.items()))
        checks.report_left_out(list(left_out), why)
    if correction.beyond_repair:
        checks.give_up(
            f"{name}: is beyond repair, since {correction.beyond_repair}. Its maps are wrong."
        )
    else:
        if dark.max() > _USUAL_IN_A_VOLUME or correction.dark.mean() > _USUAL_SHARE:
            checks.report_mended_slices(np.repeat(np.arange(len(dark)), dark))
        if correction.motion_mm > LARGE_MOTION_MM:
            CORRECTED_MOTION.report(
                f"{name}: the head moved by {correction.motion_mm:.1f} mm between volumes. That "
                "is corrected."
            )
    checks.facts["MotionMm"] = round(float(correction.motion_mm), 1)
    steps_mm = correction.framewise_mm[np.isfinite(correction.framewise_mm)]
    return {
        "CorrectedBy": "tractrel",
        "Unwarped": _is_unwarped(checks, correction, brain, reversed_file),
        "MeanFdMm": round(float(steps_mm.mean()), 3),
        "DarkSlices": int(dark.sum()) if DARK_SLICES.applies else None,
        "Snr": round(float(correction.snr), 1) if np.isfinite(correction.snr) else None,
    }


def _is_unwarped(
    checks: SeriesChecks, correction: Correction, brain: Volume, reversed_file: Path | None
) -> bool:
    """Names and sidecars can be wrong. Two images that are distorted alike give no field."""
    if correction.mismatch and reversed_file:
        UNLIKE_REVERSED_IMAGE.report(
            f"{checks.dwi.name} and {reversed_file.name} {correction.mismatch}, so the scan is not "
            "unwarped. Check that both are of one person and visit, and that their headers agree."
        )
    if correction.field_mm is None:
        return False
    distortion_mm = float(correction.field_mm.data[brain.data].std())
    checks.facts["DistortionMm"] = round(distortion_mm, 2)
    if distortion_mm < _LEAST_DISTORTION_MM:
        NOT_REVERSED.report(
            f"{checks.dwi.name} and {reversed_file.name if reversed_file else 'its other parts'} "
            "are distorted alike, so their phase encoding seems not to be opposite. The scan "
            "counts as not unwarped. Check their dir- and their PhaseEncodingDirection."
        )
    return distortion_mm >= _LEAST_DISTORTION_MM
