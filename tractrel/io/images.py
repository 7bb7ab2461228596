"""Images: NIfTI, FreeSurfer's MGZ and MRtrix3's MIF."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import nibabel as nib
import numpy as np
from nibabel.filebasedimages import ImageFileError
from nibabel.spatialimages import HeaderDataError

from tractrel.errors import BadDataError
from tractrel.geometry.volume import Grid, Volume
from tractrel.io.files import atomic_path, reading
from tractrel.io.mif import MifFile

IMAGE_EXTENSIONS = (".nii", ".nii.gz", ".mif", ".mif.gz", ".mgz")
MAX_IMAGE_VALUES = 2**33
_MAX_GZIP_RATIO = 1032  # the most that deflate can achieve
_NIBABEL_ERRORS = (ImageFileError, HeaderDataError)


class ImageHeader(NamedTuple):
    shape: tuple[int, ...]
    affine: np.ndarray
    load: Callable[[], np.ndarray]

    @property
    def grid(self) -> Grid:
        return Grid(self.shape[:3], self.affine)

    @property
    def n_volumes(self) -> int:
        return math.prod(self.shape[3:])


def read_header(path: Path) -> ImageHeader:
    """Refuses a header that claims more than the file can hold, before anything is allocated."""
    with reading(path, "an image", *_NIBABEL_ERRORS):
        if ".mif" in path.suffixes[-2:]:
            mif = MifFile(path)
            header, bits = ImageHeader(mif.shape, mif.affine, mif.load), mif.bits_per_value
        else:
            image = nib.load(path, mmap=False)
            shape, bits = tuple(map(int, image.shape)), 8 * image.get_data_dtype().itemsize
            header = ImageHeader(shape, image.affine, lambda: image.get_fdata(dtype=np.float32))
        if len(header.shape) < 3 or min(header.shape) < 1:
            raise ValueError(f"its shape is {header.shape}")
        if not np.isfinite(header.affine).all() or abs(np.linalg.det(header.affine)) < 1e-9:
            raise ValueError("its affine is singular")
        room = path.stat().st_size * (_MAX_GZIP_RATIO if path.suffix in (".gz", ".mgz") else 1)
        if math.prod(header.shape) > min(8 * room // bits, MAX_IMAGE_VALUES):
            raise EOFError(f"its header claims {header.shape} values, more than it can hold")
        return header


def read_volume(path: Path, ndim: int = 3) -> Volume:
    """An image as float32, in the voxel order of its file."""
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
    return Volume(np.ascontiguousarray(data), header.affine)


def read_mask(path: Path) -> Volume:
    image = read_volume(path)
    mask = image.data > 0
    if not mask.any():
        raise BadDataError(f"{path}: the mask is empty. Make it again, or remove it.")
    return image.with_data(mask)


def in_ras_order(volume: Volume) -> Volume:
    """The same image with its voxels stored as near to RAS as they can be, without resampling."""
    orientation = nib.io_orientation(volume.affine)
    data = nib.apply_orientation(volume.data, orientation)
    affine = volume.affine @ nib.orientations.inv_ornt_aff(orientation, volume.grid.shape)
    return Volume(np.ascontiguousarray(data), affine)


def write_volume(path: Path, volume: Volume) -> None:
    data = volume.data.astype(np.uint8 if volume.data.dtype == bool else np.float32)
    image = nib.Nifti1Image(data, volume.affine)
    image.set_sform(volume.affine, code="scanner")
    image.set_qform(volume.affine, code="scanner")
    image.header.set_xyzt_units("mm")
    with atomic_path(path) as draft:
        nib.save(image, draft)
