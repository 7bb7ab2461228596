"""The checks of a scan's files before any step, and of many scans in processes."""

import operator
import os

import nibabel as nib
import numpy as np
import pytest

from tests.helpers import MNI, ramp_image
from tractrel.errors import BadDataError
from tractrel.inputs.bids.discovery import find_scans
from tractrel.inputs.bids.scan import Scan, ScanId
from tractrel.inputs.bids.selection import Selection
from tractrel.inputs.checks import preflight
from tractrel.io.images import write_volume
from tractrel.io.streamlines.files import write_streamlines
from tractrel.runtime.processes import process_map
from tractrel.runtime.threads import thread_limit
from tractrel.trust import WHOLE_SCAN


@pytest.mark.slow
def test_processes_bring_back_the_same_notes_and_refusals(study, monkeypatch):
    for person in ("a", "b", "c"):
        path = study.add(f"sub-{person}")
    path.write_bytes(path.read_bytes()[:-100])
    write_volume(study.bids / f"sub-a/dwi/sub-a_space-{MNI}_param-md_dwimap.nii.gz", ramp_image())
    monkeypatch.setattr(preflight, "_SCANS_PER_WORKER", 1)
    results = []
    for cpus in (1, 2):
        with thread_limit(cpus):
            scans = find_scans(Selection(study.bids), MNI)
            results.append((preflight.refusals(scans), scans))
    assert results[0] == results[1]
    refused, scans = results[1]
    assert (list(refused), scans[0].factors) == (["sub-c"], {"md": 0.001})
    with thread_limit(2):
        assert os.getpid() not in process_map(operator.call, [os.getpid] * 2, 1)


def check(files, *trust):
    scan = Scan(ScanId("a"), files=dict(files), trust=trust)
    preflight.check_scan(scan)
    return scan.checks


def test_a_tractogram_of_half_a_brain_is_refused_unless_trusted(visit, tmp_path):
    files = {"tractogram": tmp_path / "a.tck", "scalar:fa": tmp_path / "fa.nii"}
    write_volume(files["scalar:fa"], visit.fa)
    lines = visit.streamlines[:3000]
    write_streamlines(files["tractogram"], lines)
    assert check(files) == []
    x = visit.registration.to_template.move_points(lines.points)[:, 0]
    write_streamlines(files["tractogram"], lines[~lines.any_point(x > 2)])
    with pytest.raises(BadDataError, match=r"a.tck is not of a whole brain.*--trust coverage"):
        check(files, "alignment")  # so few bundles would also fit the phantom in another pose
    assert check(files, "alignment", "coverage") == []


def test_forms_that_differ_on_left_and_right_are_refused_unless_trusted(tmp_path):
    image = nib.Nifti1Image(np.ones((4, 4, 4), "f4"), np.eye(4))
    image.set_qform(np.diag([-1, 1, 1, 1]), 1)
    nib.save(image, tmp_path / "t1w.nii")
    with pytest.raises(BadDataError, match="mirror images"):
        check({"t1w": tmp_path / "t1w.nii"})
    (result,) = check({"t1w": tmp_path / "t1w.nii"}, "orientation")
    assert result.check == "form_conflict"


def test_a_vtk_that_names_no_axes_is_usable_only_beside_an_image(visit, tmp_path):
    pytest.importorskip("vtk", reason="the vtk extra is not installed")
    lines = visit.streamlines[:2000]
    with (tmp_path / "a.vtk").open("w") as file:
        print("# vtk DataFile Version 3.0", "", "ASCII", "DATASET POLYDATA", sep="\n", file=file)
        print("POINTS", len(lines.points), "float", file=file)
        np.savetxt(file, lines.points * [-1, -1, 1], "%.2f")
        print("LINES", len(lines), len(lines) + len(lines.points), file=file)
        for start, count in zip(lines.offsets, lines.counts, strict=False):
            print(count, *range(start, start + count), file=file)
    write_volume(tmp_path / "fa.nii", visit.fa)
    alone = {"tractogram": tmp_path / "a.vtk"}
    assert [result.unusable for result in check(alone)] == [(), (WHOLE_SCAN,)]
    assert [result.unusable for result in check(alone | {"scalar:fa": tmp_path / "fa.nii"})] == [()]
