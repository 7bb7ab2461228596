"""MRtrix3's MIF images."""

import math
from pathlib import Path

import numpy as np

from tractrel.io.files import open_binary
from tractrel.io.mrtrix_header import data_offset, data_type, read_mrtrix_header


def is_mif(path: Path) -> bool:
    return ".mif" in path.suffixes[-2:]


class MifFile:
    """The header is read at once, and the values on `load`."""

    def __init__(self, path: Path) -> None:
        with open_binary(path) as stream:
            header = read_mrtrix_header(stream, "mrtrix image")
        self._path, self._offset = path, data_offset(header)
        self._is_bits = header["datatype"][0].lower() == "bit"
        self.dtype = np.dtype(np.uint8) if self._is_bits else data_type(header)
        self.bits_per_value = 1 if self._is_bits else 8 * self.dtype.itemsize
        self.shape = tuple(int(size) for size in header["dim"][0].split(","))
        self._layout = [stride.strip() for stride in header["layout"][0].split(",")]
        self._scaling = [float(term) for term in header.get("scaling", ["0,1"])[0].split(",")]
        if len(self._layout) != len(self.shape) or len(self._scaling) != 2:
            raise ValueError("its header contradicts itself")
        self.gradient_rows = header.get("dw_scheme", [])  # x, y, z and b, in world axes
        self.affine = np.eye(4)
        self.affine[:3] = np.array([row.split(",") for row in header["transform"][:3]], float)
        self.affine[:3, :3] *= np.array(header["vox"][0].split(",")[:3], float)

    def load(self) -> np.ndarray:
        size = math.prod(self.shape)
        with open_binary(self._path) as stream:
            stream.seek(self._offset)
            values = np.frombuffer(stream.read(-(-size * self.bits_per_value // 8)), self.dtype)
        if self._is_bits:
            values = np.unpackbits(values)[:size]
        # The layout ranks the axes from fastest to slowest; a minus means stored backwards.
        slowest_first = np.argsort([-abs(int(stride)) for stride in self._layout])
        data = values.reshape([self.shape[axis] for axis in slowest_first])
        data = data.transpose(np.argsort(slowest_first))
        data = np.flip(data, [i for i, stride in enumerate(self._layout) if stride[0] == "-"])
        offset, scale = self._scaling
        return data.astype(np.float32, order="C") * np.float32(scale) + np.float32(offset)
