"""VTK and VTP streamlines, through the optional `vtk` package."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

import numpy as np

from tractrel.errors import UsageError
from tractrel.geometry.streamlines import Streamlines
from tractrel.trust import Check, Consequence

ASSUMED_LPS = Check("assumed_lps", Consequence.NOTE)
RAS, LPS = "RAS", "LPS"
_known_axes: ContextVar[Mapping[str, str]] = ContextVar("vtk_axes")


@contextmanager
def with_axes(axes: Mapping[str, str]) -> Iterator[None]:
    """Within the block, unmarked files are read as `RAS` or `LPS`, by their paths."""
    token = _known_axes.set(axes)
    try:
        yield
    finally:
        _known_axes.reset(token)


def read_vtk(path: Path) -> Streamlines:
    """In RAS+ millimetres. An unmarked file is read as LPS, unless `with_axes` knows better."""
    stored, mark = read_as_stored(path)
    if not (axes := mark or _known_axes.get({}).get(str(path))):
        ASSUMED_LPS.report(f"{path.name} does not say whether it is RAS or LPS. It is read as LPS.")
    return stored if axes == RAS else half_turned(stored)


def half_turned(streamlines: Streamlines) -> Streamlines:
    """From LPS to RAS, or back."""
    return streamlines.with_points(streamlines.points * np.array([-1, -1, 1], np.float32))


def read_as_stored(path: Path) -> tuple[Streamlines, str | None]:
    """With `RAS` or `LPS`, if the file has 3D Slicer's mark.

    WMA, UKF and SlicerDMRI write RAS without it, and other tools LPS.
    """
    try:
        from vtkmodules import vtkIOLegacy, vtkIOXML
        from vtkmodules.util.numpy_support import vtk_to_numpy
    except ImportError as error:
        raise UsageError(
            f"{path}: reading VTK needs the vtk package. Install it with `pip install vtk`, "
            "or convert the file to TRX, TRK or TCK."
        ) from error
    is_xml = path.suffix.lower() == ".vtp"
    reader = vtkIOXML.vtkXMLPolyDataReader() if is_xml else vtkIOLegacy.vtkPolyDataReader()
    complaints = []
    for event in ("ErrorEvent", "WarningEvent"):
        reader.AddObserver(event, lambda *_: complaints.append(True))
    reader.SetFileName(str(path))
    reader.Update()
    data = reader.GetOutput()
    if is_xml and not (complaints or data.GetNumberOfPoints()):
        return Streamlines.of([]), RAS  # WMA writes a file for a tract that it did not find
    if complaints or not data.GetNumberOfLines():
        raise ValueError("VTK finds no complete lines in it")
    space = data.GetFieldData().GetAbstractArray("SPACE")
    mark = f"SPACE={space.GetValue(0)}" if space else "" if is_xml else reader.GetHeader() or ""
    order = vtk_to_numpy(data.GetLines().GetConnectivityArray())
    points = vtk_to_numpy(data.GetPoints().GetData())[order]
    counts = np.diff(vtk_to_numpy(data.GetLines().GetOffsetsArray()))
    axes = RAS if "SPACE=RAS" in mark else LPS if "SPACE=" in mark else None
    return Streamlines.from_counts(points, counts), axes
