"""A diffusion series as a scan brings it, and as one step passes it to the next."""

from pathlib import Path
from typing import Any

import numpy as np
from nipype.interfaces.base import File, traits

from tractrel.engine.handover import hand_over, take_over
from tractrel.engine.step import StepInputs
from tractrel.errors import concerning
from tractrel.geometry.diffusion_series import TENSOR_MAPS, DiffusionSeries
from tractrel.geometry.volume import Volume
from tractrel.io.files import reading
from tractrel.io.gradients import Gradients, read_gradients, read_mrtrix_gradients
from tractrel.io.images import in_ras_order, read_volume
from tractrel.runtime.threads import thread_map
from tractrel.steps.models.science.tensor import TensorFit


class SeriesInputs(StepInputs):
    dwi = File(mandatory=True)
    grad = File(desc="MRtrix3's table, or a MIF image that holds one, in place of the next two")
    bval = File()
    bvec = File()
    bvec_axes = traits.Enum("fsl", "voxel", usedefault=True, desc="QSIPrep's are voxel axes")


def read_stored(path: Path) -> Volume:
    """The 4D image in its file's voxel order, with 0 for what is not finite."""
    stored = read_volume(path, ndim=4, as_stored=True)
    volumes = np.moveaxis(stored.data, 3, 0)
    is_finite = list(thread_map(lambda volume: np.isfinite(volume).all(), volumes))
    for place in np.flatnonzero(np.logical_not(is_finite)):
        volumes[place][~np.isfinite(volumes[place])] = 0
    return stored


def read_table(inputs: SeriesInputs, stored: Volume) -> Gradients:
    size = stored.data.shape[3]
    if inputs.grad:
        return read_mrtrix_gradients(inputs.grad, size)
    return read_gradients(inputs.bval, inputs.bvec, stored.grid, size, inputs.bvec_axes)


def read_series(inputs: SeriesInputs) -> DiffusionSeries:
    """In RAS voxel order, with its table as it is."""
    table = read_table(inputs, stored := read_stored(inputs.dwi))
    image = in_ras_order(stored, as_stored=True)
    with concerning(inputs.dwi):
        return DiffusionSeries(image, table.b_values, table.directions)


def write_prepared(
    path: Path,
    series: DiffusionSeries,
    brain: Volume,
    tensor: TensorFit,
    lesion: np.ndarray | None,
    *,
    image_file: Path,
    source: Path,
) -> None:
    """All but the series' values, which stay in `image_file`. Messages name its `source`."""
    fitted = tensor.maps | {"main_direction": tensor.main_direction}
    arrays: dict[str, Any] = {name: each.data[brain.data] for name, each in fitted.items()}
    arrays |= {"brain": brain.data} | ({} if lesion is None else {"lesion": lesion})
    arrays |= {"b_values": series.b_values, "directions": series.directions}
    np.savez(path, affine=brain.affine, files=[str(image_file), str(source)], **arrays)
    hand_over(path, series.image.data)


class PreparedSeries:
    """What `write_prepared` has left: all that a model needs, on one grid in RAS voxel order."""

    def __init__(self, path: Path) -> None:
        with reading(path, "a prepared series"), np.load(path) as archive:
            self._arrays = dict(archive)
        self._values = take_over(path)
        self._image_file, self.source = map(Path, self._arrays["files"])
        self.brain = Volume(self._arrays["brain"], self._arrays["affine"])
        self.lesion: np.ndarray | None = self._arrays.get("lesion")  # with a margin
        maps = {name: self._in_brain(name) for name in TENSOR_MAPS}
        self.tensor = TensorFit(maps, self._in_brain("main_direction"))

    def _in_brain(self, name: str) -> Volume:
        values = self._arrays.pop(name)
        data = np.zeros(self.brain.data.shape + values.shape[1:], values.dtype)
        data[self.brain.data] = values
        return self.brain.with_data(data)

    @property
    def table(self) -> DiffusionSeries:
        """The b-values and directions alone. The image is not read for these."""
        return self._with_table(self.brain)

    @property
    def series(self) -> DiffusionSeries:
        if self._values is None:
            self._values = in_ras_order(read_stored(self._image_file), as_stored=True).data
        return self._with_table(self.brain.with_data(self._values))

    def _with_table(self, image: Volume) -> DiffusionSeries:
        return DiffusionSeries(image, self._arrays["b_values"], self._arrays["directions"])
