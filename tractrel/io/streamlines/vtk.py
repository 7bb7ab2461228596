"""VTK and VTP streamlines, through the optional `vtk` package."""

from pathlib import Path

import numpy as np

from tractrel.errors import UsageError
from tractrel.geometry.streamlines import Streamlines
from tractrel.trust import Check, Consequence

ASSUMED_LPS = Check("assumed_lps", Consequence.NOTE)


def read_vtk(path: Path) -> Streamlines:
    """3D Slicer marks its files as RAS or LPS. Unmarked ones are read as LPS, as Slicer does."""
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
    if complaints or not data.GetNumberOfLines():
        raise ValueError("VTK finds no complete lines in it")
    space = data.GetFieldData().GetAbstractArray("SPACE")
    mark = f"SPACE={space.GetValue(0)}" if space else "" if is_xml else reader.GetHeader() or ""
    if "SPACE=" not in mark:
        ASSUMED_LPS.report(f"{path.name} does not say whether it is RAS or LPS. It is read as LPS.")
    flip = [1, 1, 1] if "SPACE=RAS" in mark else [-1, -1, 1]
    order = vtk_to_numpy(data.GetLines().GetConnectivityArray())
    points = vtk_to_numpy(data.GetPoints().GetData())[order] * flip
    return Streamlines.from_counts(points, np.diff(vtk_to_numpy(data.GetLines().GetOffsetsArray())))
