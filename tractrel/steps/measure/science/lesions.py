"""What a lesion does to an atlas's bundle, as in the Lesion Quantification Toolkit."""

from tractrel.geometry.resampling import resample_by_step
from tractrel.geometry.streamlines import Streamlines
from tractrel.geometry.volume import Volume

_STEPS_PER_VOXEL = 4  # longer steps would miss the streamlines that only clip a voxel
_STREAMLINES_PER_BLOCK = 500


def disconnection(model: Streamlines, lesion: Volume) -> float:
    """The share of the streamlines that pass through a voxel of the lesion."""
    step_mm, n_met = float(lesion.grid.voxel_mm.min()) / _STEPS_PER_VOXEL, 0
    for start in range(0, len(model), _STREAMLINES_PER_BLOCK):
        block = resample_by_step(model[start : start + _STREAMLINES_PER_BLOCK], step_mm)
        n_met += int(block.any_point(lesion.sample_nearest(block.points)).sum())
    return n_met / len(model)
