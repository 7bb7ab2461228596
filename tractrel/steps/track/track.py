"""A whole-brain tractogram from tractrel's own fibre orientations."""

from pathlib import Path

from nipype.interfaces.base import File, traits

from tractrel.engine.step import Outcome, Step, StepInputs, StepOutputs
from tractrel.errors import concerning
from tractrel.io.streamlines.files import write_blocks
from tractrel.runtime.seeds import named_rng
from tractrel.steps.track.scan_terrain import read_terrain, read_tracker


class TrackInputs(StepInputs):
    fod = File(mandatory=True)
    fa = File(mandatory=True)
    md = File(desc="shows the fluid, where tracking stops")
    peaks = File(desc="show the tissue without fibres, where it stops too")
    dwi = File(desc="what messages blame for a scan that cannot be tracked")
    n_streamlines = traits.Int(mandatory=True)
    seed = traits.Int(0, usedefault=True)
    scan = traits.Str("", usedefault=True, desc="gives each scan random numbers of its own")


class TrackOutputs(StepOutputs):
    tractogram = File()


class Track(Step):
    activity = "tracking"
    memory_gb = 1.5
    input_spec = TrackInputs
    output_spec = TrackOutputs

    def perform(self, given: TrackInputs, folder: Path) -> Outcome:
        from tractrel.steps.track.science import tracker, tracking

        terrain, path = read_terrain(given), folder / "dipy.trx"
        assert terrain
        fa, tissue = terrain.fa, terrain.tissue
        # Scans draw different seeds, or shared random numbers would flatter their agreement.
        rng = named_rng(given.seed, "track", given.scan)
        with concerning(given.dwi or given.fod):
            batches = tracking.track(read_tracker(given), given.n_streamlines, rng)
            write_blocks(path, batches, fa.grid)
        facts = {
            "Tracker": "dipy",
            "Streamlines": given.n_streamlines,
            "MaxAngleDegrees": tracker.MAX_ANGLE_DEGREES,
            "SeedFA": tissue.seed_fa,
            "StopFA": tissue.stop_fa,
            "LengthMM": tissue.tracked_length_mm,
        }
        return Outcome({"tractogram": path}, facts)
