"""A whole-brain tractogram from tractrel's own fibre orientations."""

from dataclasses import dataclass
from pathlib import Path

from tractrel.bids.scan import SCALAR
from tractrel.errors import concerning
from tractrel.io.images import read_volume
from tractrel.io.streamline_files import write_blocks
from tractrel.runtime.seeds import named_rng
from tractrel.workflows.step import Files, Outcome, Step


@dataclass(frozen=True)
class Track(Step):
    activity = "tracking"
    memory_gb = 1.5

    n_streamlines: int
    seed: int
    scan: str

    def run(self, files: Files, folder: Path) -> Outcome:
        from tractrel.reconstruction import tracking

        fod, peaks = (read_volume(files[role], ndim=4) for role in ("fod", "peaks"))
        fa, path = read_volume(files[f"{SCALAR}fa"]), folder / "dipy.trx"
        # Scans draw different seeds, or shared random numbers would flatter their agreement.
        rng = named_rng(self.seed, "track", self.scan)
        with concerning(files["dwi"]):
            write_blocks(path, tracking.track(fod, peaks, fa, self.n_streamlines, rng), fa.grid)
        facts = {
            "Tracker": "dipy",
            "Streamlines": self.n_streamlines,
            "MaxAngleDegrees": tracking.MAX_ANGLE_DEGREES,
            "SeedFA": tracking.SEED_FA,
            "StopFA": tracking.STOP_FA,
            "LengthMM": tracking.LENGTH_MM,
        }
        return Outcome({"tractogram": path}, facts)
