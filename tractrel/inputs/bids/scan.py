"""A scan, and the files chosen for it."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from tractrel.errors import TractrelError
from tractrel.io.tables.tsv import MISSING
from tractrel.trust import Check, Part, Result, checking

MAX_NAME_LENGTH = 60  # keeps every output name within a file system's 255 bytes
SCALAR = "scalar:"  # the start of a scalar map's role; its name follows
# A lesion's mask lies on the diffusion data, on the T1w or on the template. A scan has one at most.
LESIONS = ("lesion", "t1w_lesion", "template_lesion")
# The roles of the masks that a scan may bring. All travel through the graph in the port `masks`.
MASKS = ("mask", "t1w_mask", *LESIONS)
# How the roles start of a series' further parts, as in `part:2:bval`, and of its reversed image.
PART, REVERSED = "part:", "reversed:"


def anisotropy_role(files: Mapping[str, Path]) -> str | None:
    """The role of the FA map: the tensor's if there is one, else another model's."""
    roles = [r for r in files if r == f"{SCALAR}fa" or (r.startswith(SCALAR) and r.endswith("_fa"))]
    return min(roles, key=len, default=None)


def series_files(files: Mapping[str, Path], start: str = "") -> dict[str, Path]:
    """The image and the tables whose roles have this `start`, by the rest of their roles."""
    roles = ("dwi", "bval", "bvec", "grad")
    return {role: files[start + role] for role in roles if start + role in files}


def natural_key(text: str) -> list[tuple[int, str]]:
    """Sorts `ses-2` before `ses-10`."""
    return [
        (int(part), part) if part.isdecimal() else (-1, part) for part in re.split(r"(\d+)", text)
    ]


@dataclass(frozen=True)
class ScanId:
    subject: str
    session: str | None = None
    run: str | None = None

    @property
    def stem(self) -> str:
        entities = (("sub", self.subject), ("ses", self.session), ("run", self.run))
        return "_".join(f"{key}-{value}" for key, value in entities if value)

    @property
    def folder(self) -> Path:
        return Path(f"sub-{self.subject}", f"ses-{self.session}" if self.session else "", "dwi")

    @property
    def columns(self) -> dict[str, str]:
        """How tables name it."""
        return {
            "participant_id": f"sub-{self.subject}",
            "session_id": f"ses-{self.session}" if self.session else MISSING,
            "run": self.run or MISSING,
        }


class GivenBundle(NamedTuple):
    path: Path
    is_group: bool  # one of several in its file
    name: str  # as it is reported


class Encoding(NamedTuple):
    """How an image was acquired, with its voxels in RAS order."""

    axis: int | None = None  # of its phase encoding
    sign: int = 0  # which way along it, or 0 if that is unknown
    readout_s: float | None = None
    slice_axis: int | None = None
    slice_groups: tuple[int, ...] = ()  # slices that were excited together share a number


@dataclass
class Scan:
    """`files` are keyed by role: `dwi`, `bval` and `bvec` or else `grad`, `tractogram`, `mask`,
    `fod`, `peaks`, `t1w`, `t1w_mask`, `parcellation`, one of `LESIONS`, `scalar:<name>`,
    `bundle:<labeler>:<name>`, and `to_native:<n>` or `to_template:<n>` for the transforms that move
    points, in the order in which they apply. A series that is corrected may have `PART`s, a
    `REVERSED` image and `sidecar:<n>`; one that came corrected, a table of its `quality`.
    """

    id: ScanId
    space: str | None = None
    files: dict[str, Path] = field(default_factory=dict)
    # Other tools' bundles, by labeler and by the tool's own name.
    bundles: dict[str, dict[str, GivenBundle]] = field(default_factory=dict)
    aligned_with_t1w: bool = False
    lesion_needs_grid: bool = False  # its name alone does not place it
    fit_tensor: bool = False
    bvec_axes: str = "fsl"  # or "voxel", without FSL's negation of x
    vtk_axes: dict[str, str] = field(default_factory=dict)  # of files that do not say, by path
    corrects: bool = False
    # Of each image that the correction reads, by the start of its roles; the first part's is "".
    encodings: dict[str, Encoding] = field(default_factory=dict)
    fault: TractrelError | None = None  # why its files could not be chosen
    trust: tuple[str, ...] = ()  # the checks that the user has overruled
    factors: dict[str, float] = field(default_factory=dict)  # bring given maps to our units
    # The maps of other acquisitions, which are profiled only if they prove to lie on the scan.
    unproven: list[str] = field(default_factory=list)
    # By role, the DWI that its maps or streamlines came from, if that is not among `files`.
    unfitted_series: dict[str, Path] = field(default_factory=dict)
    # `BValues` (the shells), `Directions` and `VoxelMm`, as far as its files tell. Of its
    # correction: `CorrectedBy`, `Unwarped`, `MeanFdMm`, `DarkSlices` and `Snr`.
    acquisition: dict[str, Any] = field(default_factory=dict)
    checks: list[Result] = field(default_factory=list)  # those that failed before any step ran
    notes: list[str] = field(default_factory=list)

    @property
    def warnings(self) -> list[str]:
        return [result.text for result in self.checks]

    @contextmanager
    def checking(self) -> Iterator[list[Result]]:
        """Within it, the scan's `trust` applies, and what is reported joins its `checks`."""
        with checking(self.trust, quiet=True) as results:
            try:
                yield results
            finally:
                self.checks += [result for result in results if result not in self.checks]

    def report(self, check: Check, message: str, *unusable: Part) -> None:
        with self.checking():
            check.report(message, *unusable)

    @property
    def has_fa(self) -> bool:
        """Given, or to be fitted."""
        return self.fit_tensor or bool(anisotropy_role(self.files))

    @property
    def has_only_bundles(self) -> bool:
        """Neither FA nor a whole brain to register."""
        return not self.has_fa and "tractogram" not in self.files

    @property
    def unwarps(self) -> bool:
        """Whether it is corrected, and has images of both polarities."""
        return len({each.sign for each in self.encodings.values()}) > 1

    @property
    def parts(self) -> list[dict[str, Path]]:
        """The image and the tables of each part of its series, by the roles of a whole one."""
        starts = [start for start in self.encodings if start != REVERSED] or [""]
        return list(filter(None, (series_files(self.files, start) for start in starts)))

    def having(self, *roles: str) -> dict[str, Path]:
        """The files of these roles. One that ends in a colon stands for all that start with it."""
        return {
            role: path
            for role, path in self.files.items()
            if role in roles or role.partition(":")[0] + ":" in roles
        }
