"""A whole-brain tractogram from tractrel's own fibre orientations."""

from collections.abc import Iterator
from pathlib import Path

from nipype.interfaces.base import File, traits

from tractrel.derivatives.products import Product
from tractrel.derivatives.records import Provenance
from tractrel.engine.step import Facts, Outcome, Step, StepInputs, StepOutputs
from tractrel.errors import concerning
from tractrel.io.streamlines.files import write_blocks
from tractrel.runtime.seeds import named_rng
from tractrel.steps.track.scan_tracking import read_tracker, read_tracking_mask


class TrackInputs(StepInputs):
    fod = File(mandatory=True)
    fa = File(mandatory=True)
    md = File(desc="shows the fluid, where tracking stops")
    peaks = File(desc="show the tissue without fibres, where it stops too")
    dwi = File(desc="what messages blame for a scan that cannot be tracked")
    n_streamlines = traits.Int(mandatory=True)
    seed = traits.Int(0, usedefault=True)
    scan = traits.Str("", usedefault=True, desc="gives each scan random numbers of its own")


def whole_brain(algorithm: str) -> Product:
    return Product("tractogram", f"tract-wholebrain_track-{algorithm}_tractogram", minimal=False)


class TrackOutputs(StepOutputs):
    tractogram = File(product=whole_brain("dipy"))


class Track(Step):
    activity = "tracking"
    memory_gb = 1.5
    input_spec = TrackInputs
    output_spec = TrackOutputs

    def describe(self, provenance: Provenance, facts: Facts) -> Iterator[str]:
        yield f"Probabilistic tracking gave {self.inputs.n_streamlines:,} streamlines per scan."

    def perform(self, inputs: TrackInputs, folder: Path) -> Outcome:
        from tractrel.steps.track.science import tracker, tracking

        tracking_mask, path = read_tracking_mask(inputs), folder / "dipy.trx"
        assert tracking_mask
        fa, tissue = tracking_mask.fa, tracking_mask.tissue
        # Scans draw different seeds, or shared random numbers would flatter their agreement.
        rng = named_rng(inputs.seed, "track", inputs.scan)
        with concerning(inputs.dwi or inputs.fod):
            batches = tracking.track(read_tracker(inputs), inputs.n_streamlines, rng)
            write_blocks(path, batches, fa.grid)
        facts = {
            "Tracker": "dipy",
            "Streamlines": inputs.n_streamlines,
            "MaxAngleDegrees": tracker.MAX_ANGLE_DEGREES,
            "SeedFA": tissue.seed_fa,
            "StopFA": tissue.stop_fa,
            "LengthMM": tissue.tracked_length_mm,
        }
        return Outcome({"tractogram": path}, facts)
