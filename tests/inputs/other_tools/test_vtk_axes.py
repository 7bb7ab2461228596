"""VTK files that do not say whether they are in RAS, as WMA's are, or in LPS."""

import numpy as np
import pytest

from tests import helpers
from tests.helpers import MNI, SMALL_BUNDLES, ramp_image
from tests.integration.test_given_bundles import drawn, ramp_along, rows
from tractrel.demo import diffusion
from tractrel.geometry.streamlines import Streamlines
from tractrel.inputs.bids.scan import GivenBundle, Scan, ScanId
from tractrel.inputs.checks.preflight import check_scan
from tractrel.io.images import write_volume
from tractrel.io.streamlines.files import read_streamlines
from tractrel.trust import WHOLE_SCAN

vtk = pytest.importorskip("vtkmodules.vtkCommonDataModel", reason="the vtk extra is not installed")
SIGNS = {"RAS": [1, 1, 1], "LPS": [-1, -1, 1]}


def write_vtp(path, lines, axes):
    from vtkmodules.util.numpy_support import numpy_to_vtk, numpy_to_vtkIdTypeArray
    from vtkmodules.vtkCommonCore import vtkPoints
    from vtkmodules.vtkIOXML import vtkXMLPolyDataWriter

    lines, points, cells = Streamlines.of(lines), vtkPoints(), vtk.vtkCellArray()
    points.SetData(numpy_to_vtk(lines.points * np.float32(SIGNS[axes]), deep=True))
    indices = (lines.offsets, np.arange(len(lines.points)))
    cells.SetData(*(numpy_to_vtkIdTypeArray(each, deep=True) for each in indices))
    data, writer = vtk.vtkPolyData(), vtkXMLPolyDataWriter()
    data.SetPoints(points)
    data.SetLines(cells)
    path.parent.mkdir(parents=True, exist_ok=True)
    writer.SetFileName(str(path))
    writer.SetInputData(data)
    writer.Write()
    return path


def checked(files, **bundles):
    given = {name: GivenBundle(path, False, name) for name, path in bundles.items()}
    scan = Scan(ScanId("a"), files=files, bundles={"given": given} if given else {})
    check_scan(scan)
    return scan


@pytest.mark.parametrize("axes", SIGNS)
def test_white_matter_decides_for_a_brain_that_is_centred_on_the_origin(visit, tmp_path, axes):
    shift = -visit.fa.points_where(visit.fa.data > 0).mean(axis=0)
    lines = visit.streamlines[:2000]
    path = write_vtp(tmp_path / "a.vtp", lines.with_points(lines.points + shift), axes)
    write_volume(tmp_path / "fa.nii", helpers.moved(visit.fa, shift))
    scan = checked({"tractogram": path, "scalar:fa": tmp_path / "fa.nii"})
    assert scan.vtk_axes == {str(path): axes}
    (warning,) = scan.warnings
    assert f"read as {axes}, going by the white matter" in warning


def test_a_series_decides_before_it_is_fitted(visit, tmp_path, rng):
    diffusion.write_series(tmp_path / "a", *diffusion.simulate_dwi(visit, rng, 12))
    files = {role: next(tmp_path.glob(f"*.{role}")) for role in ("bval", "bvec")}
    files["dwi"] = next(tmp_path.glob("*_dwi.nii*"))
    for axes in SIGNS:
        path = write_vtp(tmp_path / "a.vtp", visit.streamlines[:2000], axes)
        assert checked(files | {"tractogram": path}).vtk_axes == {str(path): axes}


@pytest.mark.parametrize("axes", SIGNS)
def test_without_an_image_it_takes_names_of_both_sides(tmp_path, axes):
    paths = {name: write_vtp(tmp_path / f"{name}.vtp", drawn(name), axes) for name in SMALL_BUNDLES}
    assert set(checked({}, **paths).vtk_axes.values()) == {axes}
    scan = checked({}, AF_L=paths["AF_L"])
    assert (scan.vtk_axes, scan.checks[-1].unusable) == ({}, (WHOLE_SCAN,))


@pytest.mark.parametrize("axes", SIGNS)
def test_one_side_is_enough_beside_a_mask(tmp_path, axes):
    write_volume(tmp_path / "mask.nii", ramp_image())  # a box, which holds either reading
    path = write_vtp(tmp_path / "a.vtp", drawn("CST_R"), axes)
    assert checked({"mask": tmp_path / "mask.nii"}, CST_R=path).vtk_axes == {str(path): axes}


def test_a_tract_that_wma_did_not_find_is_empty(tmp_path):
    assert len(read_streamlines(write_vtp(tmp_path / "a.vtp", [], "RAS"))) == 0


@pytest.mark.slow
def test_wmas_folder_is_measured_where_it_lies(study):
    bundles = {"AF_L": "T_AF_left", "CST_R": "T_CST_right"}
    for person, axes in (("01", "RAS"), ("02", "LPS")):
        folder = study.bids / f"sub-{person}"
        write_volume(folder / f"dwi/{folder.name}_space-{MNI}_param-fa_dwimap.nii", ramp_image())
        for name, own in bundles.items():
            write_vtp(folder / f"AnatomicalTracts/{own}.vtp", drawn(name), axes)
    done = study.participant("--labeler", "given", "--no-clean")
    assert (done.code, "It is read as LPS" in done.err) == (0, False), done.err
    expected = {name: ramp_along(drawn(name)) for name in bundles}
    for person in ("01", "02"):
        assert rows(study, person)["mean_fa"].to_dict() == pytest.approx(expected, abs=5e-4)
