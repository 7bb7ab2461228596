"""Images: NIfTI, FreeSurfer's MGZ and MRtrix3's MIF."""

import math
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import nibabel as nib
import numpy as np
from nibabel.filebasedimages import ImageFileError
from nibabel.spatialimages import HeaderDataError

from tractrel.errors import BadDataError
from tractrel.geometry.volume import Grid, Volume
from tractrel.io.files import atomic_path, create_gzip, open_binary, reading
from tractrel.io.mif import MifFile, is_mif
from tractrel.runtime.threads import for_each_block

IMAGE_EXTENSIONS = (".nii", ".nii.gz", ".mif", ".mif.gz", ".mgz")
MAX_IMAGE_VALUES = 2**33
_MAX_GZIP_RATIO = 1032  # the most that deflate can achieve
_VOLUMES_PER_TASK = 8
_NIBABEL_ERRORS = (ImageFileError, HeaderDataError)


class ImageHeader(NamedTuple):
    """`affine`, `(4, 4)`, takes voxel indices to RAS+ millimetres. `load` gives float32."""

    shape: tuple[int, ...]
    affine: np.ndarray
    load: Callable[[], np.ndarray]
    form_gap_mm: float = 0.0  # between a NIfTI's sform, which counts, and its qform
    is_oriented: bool = True  # if not, the affine is a guess
    forms_mirrored: bool = False  # the sform and the qform differ on left and right

    @property
    def grid(self) -> Grid:
        return Grid(self.shape[:3], self.affine)

    @property
    def n_volumes(self) -> int:
        return math.prod(self.shape[3:])


def read_header(path: Path) -> ImageHeader:
    """Refuses a header that claims more than the file can hold, before anything is allocated."""
    with reading(path, "an image", *_NIBABEL_ERRORS):
        if is_mif(path):
            mif = MifFile(path)
            header, bits = ImageHeader(mif.shape, mif.affine, mif.load), mif.bits_per_value
        else:
            image = nib.load(path, mmap=False)
            shape, bits = tuple(map(int, image.shape)), 8 * image.get_data_dtype().itemsize
            load = partial(_load, path, image)
            header = ImageHeader(
                shape,
                image.affine,
                load,
                _form_gap_mm(image),
                _is_oriented(image),
                _forms_mirrored(image),
            )
        if len(header.shape) < 3 or min(header.shape) < 1:
            raise ValueError(f"its shape is {header.shape}")
        if not np.isfinite(header.affine).all() or abs(np.linalg.det(header.affine)) < 1e-9:
            raise ValueError("its affine is singular")
        room = path.stat().st_size * (_MAX_GZIP_RATIO if path.suffix in (".gz", ".mgz") else 1)
        if math.prod(header.shape) > 8 * room // bits:
            raise EOFError(f"its header claims {header.shape} values, more than it can hold")
        if math.prod(header.shape) > MAX_IMAGE_VALUES:
            raise BadDataError(
                f"{path}: has {math.prod(header.shape):,} values, over tractrel's limit of 2^33 "
                f"({MAX_IMAGE_VALUES:,}) in one image. Crop it to the head, or use larger voxels."
            )
        return header


def _load(path: Path, image: Any) -> np.ndarray:
    """A volume at a time, where nibabel would hold the whole series twice."""
    stored = image.dataobj
    if not isinstance(image, nib.Nifti1Image) or stored.dtype.kind not in "iuf":
        return image.get_fdata(caching="unchanged", dtype=np.float32)
    data = np.empty(stored.shape, np.float32, order="F")
    volumes = data.T.reshape(-1, math.prod(stored.shape[:3]))

    def read(rows: slice) -> None:
        buffer = np.empty(volumes.shape[1], stored.dtype)
        with open_binary(path) as stream:
            stream.seek(stored.offset + rows.start * buffer.nbytes)
            for volume in volumes[rows]:
                values = volume if stored.dtype == volume.dtype else buffer
                if stream.readinto(values.view(np.uint8)) < values.nbytes:  # type: ignore[attr-defined]
                    raise EOFError("it holds less than its header promises")
                if (stored.slope, stored.inter) != (1, 0):
                    volume[:] = values * float(stored.slope) + float(stored.inter)
                elif values is buffer:
                    volume[:] = values
            stream.read(1)  # reaching its end has gzip test the checksum

    is_packed = path.suffix.lower() == ".gz"  # which can be read only from its start
    for_each_block(read, len(volumes), len(volumes) if is_packed else _VOLUMES_PER_TASK)
    return data


def _is_oriented(image: Any) -> bool:
    header = image.header
    return not isinstance(image, nib.Nifti1Pair) or bool(
        header["sform_code"] or header["qform_code"]
    )


def _forms_mirrored(image: Any) -> bool:
    return bool(_form_gap_mm(image) and np.linalg.det(image.get_sform() @ image.get_qform()) < 0)


def _form_gap_mm(image: Any) -> float:
    if not isinstance(image, nib.Nifti1Pair) or len(image.shape) < 3:
        return 0.0
    (sform, _), (qform, _) = image.get_sform(coded=True), image.get_qform(coded=True)
    if sform is None or qform is None:
        return 0.0
    corners = np.indices((2, 2, 2)).reshape(3, -1).T * (np.array(image.shape[:3]) - 1)
    return float(np.linalg.norm(nib.affines.apply_affine(sform - qform, corners), axis=1).max())


def read_volume(path: Path, ndim: int = 3, *, as_stored: bool = False) -> Volume:
    """An image as float32 with `ndim` axes, in the voxel order of its file.

    `as_stored` spares a large one the copy that puts a voxel's values side by side.
    """
    header = read_header(path)
    with reading(path, "an image", *_NIBABEL_ERRORS):
        data = header.load()
    while data.ndim > ndim and data.shape[-1] == 1:
        data = data[..., 0]
    if data.ndim != ndim:
        raise BadDataError(
            f"{path}: has {data.ndim} dimensions where {ndim} are needed. "
            "Check that it holds what its name says."
        )
    return Volume(data if as_stored else np.ascontiguousarray(data), header.affine)


def read_mask(path: Path) -> Volume:
    """A boolean `(x, y, z)` image, true where the file is positive. It must not be empty."""
    image = read_volume(path)
    mask = image.data > 0
    if not mask.any():
        raise BadDataError(f"{path}: the mask is empty. Make it again, or remove it.")
    return image.with_data(mask)


def in_ras_order(volume: Volume, *, as_stored: bool = False) -> Volume:
    """The same image with its voxels stored as near to RAS as they can be, without resampling."""
    orientation = nib.io_orientation(volume.affine)
    data = nib.apply_orientation(volume.data, orientation)
    affine = volume.affine @ nib.orientations.inv_ornt_aff(orientation, volume.grid.shape)
    return Volume(data if as_stored else np.ascontiguousarray(data), affine)


def in_order_of(volume: Volume, stored: Grid) -> Volume:
    """A view of an image that `in_ras_order` gave, in the voxel order of its file."""
    back = nib.orientations.ornt_transform(*map(nib.io_orientation, (volume.affine, stored.affine)))
    return Volume(nib.apply_orientation(volume.data, back), stored.affine)


def write_volume(path: Path, volume: Volume, *, rounded: bool = False) -> None:
    """`rounded` keeps eight binary digits, or 0.4% at worst, which halves a gzipped file."""
    data = volume.data
    header = nib.Nifti1Header()
    header.set_data_shape(data.shape)
    header.set_data_dtype(np.uint8 if data.dtype in (bool, np.uint8) else np.float32)
    header.set_sform(volume.affine, code="scanner")
    header.set_qform(volume.affine, code="scanner")
    header.set_xyzt_units("mm")
    with (
        atomic_path(path) as draft,
        create_gzip(draft) if path.suffix == ".gz" else draft.open("wb") as stream,
    ):
        header.write_to(stream)
        for index in np.ndindex(data.shape[:2:-1]):
            values = data.T[index].astype(header.get_data_dtype(), order="C")
            if rounded:
                values = (values.view(np.uint32) + np.uint32(0x8000)) & np.uint32(0xFFFF0000)
            stream.write(values.data.cast("B"))
