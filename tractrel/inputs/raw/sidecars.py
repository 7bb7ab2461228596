"""What the sidecars and the name of a raw image say of how it was acquired."""

from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import nibabel as nib
import numpy as np

from tractrel.errors import BadDataError, TractrelError
from tractrel.geometry.volume import Grid
from tractrel.inputs.bids.kinds import BidsFile
from tractrel.inputs.bids.scan import Encoding
from tractrel.inputs.bids.series import inherited_files
from tractrel.io.files import read_json
from tractrel.io.images import read_header

_KEYS = (
    *("PhaseEncodingDirection", "PhaseEncodingAxis", "TotalReadoutTime", "EffectiveEchoSpacing"),
    *("IntendedFor", "B0FieldIdentifier", "B0FieldSource", "MultipartID", "EchoTime"),
    *("SliceTiming", "SliceEncodingDirection", "MultibandAccelerationFactor"),
)
_VOXEL_AXES = {"i": 0, "j": 1, "k": 2, "x": 0, "y": 1, "z": 2}  # early BIDS had the last three
# For a label of `dir-`: the world axis, and which way along it.
_LABELS = {
    **{"LR": (0, 1), "RL": (0, -1), "PA": (1, 1), "AP": (1, -1)},
    **{"IS": (2, 1), "SI": (2, -1), "FH": (2, 1), "HF": (2, -1)},
}
SAME, OPPOSITE, UNKNOWN, ACROSS = 1, -1, 0, None


@dataclass(frozen=True, eq=False)
class RawImage:
    """Axes are those of the image in RAS voxel order, so files of any order can be compared."""

    file: BidsFile
    fields: dict[str, Any]
    sources: dict[str, Path]  # the sidecar of each field
    grid: Grid | None  # unless it cannot be read, which the checks of the scan will explain

    @classmethod
    def read(cls, file: BidsFile) -> Self:
        fields, sources, grid = dict[str, Any](), dict[str, Path](), None
        for path in reversed(inherited_files(file, ".json")):
            content = read_json(path) if path.exists() else {}
            own = {key: content[key] for key in _KEYS if content.get(key) not in (None, "", "n/a")}
            fields, sources = fields | own, sources | dict.fromkeys(own, path)
        with suppress(TractrelError):
            grid = read_header(file.path).grid
        image = cls(file, fields, sources, grid)
        _ = image.encoding, image.seconds("EchoTime")  # which refuse what makes no sense
        return image

    @property
    def name(self) -> str:
        return self.file.path.name

    def words(self, key: str) -> set[str]:
        """Of a field that holds a string or a list of them."""
        value = self.fields.get(key, [])
        return {str(each).strip() for each in (value if isinstance(value, list) else [value])}

    def seconds(self, key: str) -> float | None:
        if key not in self.fields:
            return None
        with suppress(TypeError, ValueError):
            if 0 <= (value := float(self.fields[key])) < np.inf:
                return value or None
        raise self._odd(key, "a number of seconds")

    @property
    def encoding(self) -> Encoding:
        stored_axis, axis, sign = self._stated()
        readout_s = self.seconds("TotalReadoutTime")
        if not readout_s and self.grid and stored_axis is not None:
            spacing_s = self.seconds("EffectiveEchoSpacing")
            readout_s = spacing_s and spacing_s * (self.grid.shape[stored_axis] - 1)
        named_axis, named_sign = self._named()
        axis = named_axis if axis is None else axis
        return Encoding(axis, sign or named_sign, readout_s, *self._slices())

    @property
    def phase_encoding(self) -> str | None:
        """As `dir-` would name it, such as `AP`, if its axis and its sign are known."""
        return next((label for label, way in _LABELS.items() if way == self.encoding[:2]), None)

    def _slices(self) -> tuple[int | None, tuple[int, ...]]:
        """Fields that do not fit the image are passed over, since its signal tells as much."""
        direction = str(self.fields.get("SliceEncodingDirection", "k"))
        if not self.grid or (stored := _VOXEL_AXES.get(direction[0])) is None:
            return None, ()
        times, factor = map(self.fields.get, ("SliceTiming", "MultibandAccelerationFactor"))
        count, (axis, way) = self.grid.shape[stored], nib.io_orientation(self.grid.affine)[stored]
        with suppress(TypeError, ValueError, ZeroDivisionError):
            if isinstance(times, list) and len(times) == count:
                groups = np.unique(np.array(times, float).round(3), return_inverse=True)[1]
                is_turned = (way < 0) != direction.endswith("-")
                return int(axis), tuple(groups[:: -1 if is_turned else 1].tolist())
            if not times and factor and count % int(factor) == 0:
                return int(axis), tuple(at % (count // int(factor)) for at in range(count))
        return None, ()

    def polarity_beside(self, other: "RawImage") -> int | None:
        """`SAME`, `OPPOSITE`, `UNKNOWN`, or `ACROSS` if they are encoded along different axes."""
        ours, theirs = self.encoding, other.encoding
        if None not in (ours.axis, theirs.axis) and ours.axis != theirs.axis:
            return ACROSS
        # Sites differ in what they call AP, so like is compared with like wherever it can be.
        return (
            self._stated()[2] * other._stated()[2]
            or self._named()[1] * other._named()[1]
            or ours.sign * theirs.sign
        )

    def _named(self) -> tuple[int | None, int]:
        return _LABELS.get((self.file.get("direction") or "").upper(), (None, 0))

    def _stated(self) -> tuple[int | None, int | None, int]:
        """The axis as it is stored, the same in RAS order, and which way along that."""
        key = next((key for key in _KEYS[:2] if key in self.fields), None)
        if not key:
            return None, None, 0
        text = str(self.fields[key]).strip().lower()
        if (stored := _VOXEL_AXES.get(text.strip("+-"))) is None:
            raise self._odd(key, "one of i, i-, j, j-, k and k-")
        axis, way = nib.io_orientation(self.grid.affine if self.grid else np.eye(4))[stored]
        sign = 0 if key == "PhaseEncodingAxis" else -1 if "-" in text else 1
        return stored, int(axis), int(way * sign)

    def _odd(self, key: str, wanted: str) -> BadDataError:
        return BadDataError(
            f"{self.sources[key]}: its {key} is {self.fields[key]!r}, and must be {wanted}. "
            "Mend it, or take it out."
        )
