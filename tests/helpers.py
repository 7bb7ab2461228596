"""Small datasets and ways to run the commands."""

import contextlib
import copy
import io
import json
import multiprocessing
import os
import shutil
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from hypothesis import strategies as st

from tractrel.cli import app
from tractrel.cli import tools as tools_cli
from tractrel.demo.anatomy import COURSES, draw_bundle
from tractrel.derivatives.records import seal_of
from tractrel.geometry.streamlines import Streamlines
from tractrel.geometry.volume import Grid, Volume
from tractrel.io.digests import digest_of
from tractrel.io.files import link_file, write_json
from tractrel.io.images import write_volume
from tractrel.io.streamlines.files import write_streamlines
from tractrel.io.tables.tsv import read_table, write_table
from tractrel.steps.register.science.pose import rigid_matrix

MNI = "MNI152NLin2009aSym"
SMALL_BUNDLES = ("AF_L", "CST_R")
# Without bundle-specific tracking, every streamline found has a true label.
DEMO_OPTIONS = (
    *("--labeler", "template", "fiesta", "--fill-candidates", 300),  # enough to account for
    *("--track-bundles", "never"),
)
TRACTREL = Path(sys.executable).with_name("tractrel")
seeds = st.integers(0, 2**32 - 1).map(np.random.default_rng)
needs_mrtrix = pytest.mark.skipif(not shutil.which("tcksift"), reason="MRtrix3 is not installed")


class Result(NamedTuple):
    code: int
    out: str
    err: str


def _call(main, words):
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        code = main([str(word) for word in words])
    return Result(code, out.getvalue(), err.getvalue())


def tractrel(*words):
    return _call(app.main, words)


def tools(*words):
    return _call(tools_cli.main, words)


def in_subprocess(*words, **options):
    return subprocess.run([TRACTREL, *map(str, words)], capture_output=True, text=True, **options)


class Job:
    """The command in a fork of this process, which spares it seconds of imports."""

    def __init__(self, *words, **environment):
        source, sink = os.pipe()

        def run():
            os.setsid()
            os.environ.update(environment)
            sys.stderr = os.fdopen(sink, "w", buffering=1)
            sys.exit(app.main([str(word) for word in words]))

        self._process = multiprocessing.get_context("fork").Process(target=run)
        self._process.start()
        os.close(sink)
        self.pid, self.stderr = self._process.pid, os.fdopen(source)

    def result(self):
        with self.stderr:
            said = self.stderr.read()
        self._process.join()
        return Result(self._process.exitcode, "", said)


def mrtrix(*words):
    return subprocess.run(
        [*map(str, words), "-quiet"], check=True, capture_output=True, text=True
    ).stdout


def table(path):
    ids = dict.fromkeys(["participant_id", "session_id", "run"], str)
    return pd.read_csv(path, sep="\t", na_values="n/a", keep_default_na=False, dtype=ids)


def tables_in(folder):
    """The bytes of every published table."""
    found = {
        str(path.relative_to(folder)): path.read_bytes()
        for pattern in ("sub-*/**/*.tsv", "group/*.tsv")
        for path in folder.glob(pattern)
        if not path.name.startswith(".")
    }
    assert found
    return found


def random_walks(rng, count, spread=20.0):
    lengths = rng.integers(2, 30, count)
    return [
        (rng.normal(0, spread, 3) + rng.normal(0, 3, (n, 3)).cumsum(0)).astype("f4")
        for n in lengths
    ]


def describe(root, kind="derivative"):
    root.mkdir(parents=True, exist_ok=True)
    content = {"Name": "test", "BIDSVersion": "1.10.0", "DatasetType": kind}
    (root / "dataset_description.json").write_text(json.dumps(content))
    return root


def write_small_atlas(folder):
    for name in SMALL_BUNDLES:
        lines = draw_bundle(COURSES[name], 100, np.random.default_rng(0))
        write_streamlines(folder / f"{name}.tck", Streamlines.of(lines))
    return folder


def ramp_image():
    """A map in MNI space whose value is 0.5 + y / 500 + z / 400."""
    grid = Grid.around(np.array([[-78, -110, -70], [78, 76, 86]]), 6)
    return Volume((0.5 + grid.centres() @ [0, 1 / 500, 1 / 400]).reshape(grid.shape), grid.affine)


class SmallStudy:
    """Scans that lie in template space already, so that a run takes a second or two."""

    def __init__(self, root, atlas):
        self.bids, self.out, self.atlas = describe(root / "bids"), root / "out", atlas
        self._rng = np.random.default_rng(5)
        # So that bundles are the streamlines given, and an FA that is only a ramp is measured.
        self.defaults = ("--track-bundles", "never", "--trust", "registration")

    def draw(self, count=40):
        shift = self._rng.normal(0, 1, 3)
        return [
            line
            for name in SMALL_BUNDLES
            for line in draw_bundle(COURSES[name], count, self._rng, shift)
        ]

    def add(self, stem, streamlines=None, fa=None, extension="tck"):
        """Returns the tractogram's path."""
        folders = [part for part in stem.split("_") if part.startswith(("sub-", "ses-"))]
        base = f"{self.bids.joinpath(*folders, 'dwi', stem)}_space-{MNI}"
        path = Path(f"{base}_tractogram.{extension}")
        write_streamlines(path, Streamlines.of(self.draw() if streamlines is None else streamlines))
        write_volume(Path(f"{base}_model-tensor_param-fa_dwimap.nii.gz"), fa or ramp_image())
        return path

    def words(self, *options, out=None):
        return (
            self.bids,
            out or self.out,
            "participant",
            "--atlas",
            self.atlas,
            "--nprocs",
            1,
            *self.defaults,
            *options,
        )

    def participant(self, *options, out=None):
        return tractrel(*self.words(*options, out=out))

    def group(self, *options, out=None):
        return tractrel(self.bids, out or self.out, "group", "--nprocs", 1, *options)

    def run(self, *options):
        """Both levels, which must succeed."""
        for result in (self.participant(*options), self.group()):
            assert result.code == 0, result.err

    def table(self, name, **where):
        rows = table(self.out / "group" / f"{name}.tsv")
        for column, value in where.items():
            rows = rows[rows[column] == value]
        return rows.reset_index(drop=True)

    def record(self, stem):
        return json.loads(next(self.out.glob(f"sub-*/**/{stem}_record.json")).read_text())


class Snapshot:
    """Finished studies under `root`, which each test gets back as they were, in the same place."""

    def __init__(self, root, studies):
        self._root, self._studies = root, studies
        self._kept = shutil.copytree(root, root.with_name(f"{root.name}-kept"), symlinks=True)

    def restore(self):
        shutil.rmtree(self._root)
        shutil.copytree(self._kept, self._root, symlinks=True)
        return copy.deepcopy(self._studies)


def copy_scan(record, scan, out, rng, place=link_file):
    """A finished scan under another name, with noise on its tables."""
    outputs, folder = {}, out / scan.folder
    folder.mkdir(parents=True)
    for role in record.outputs:
        source = record.file(role)
        target = folder / source.name.replace(record.scan.stem, scan.stem)
        outputs[role] = target.name
        if source.suffix != ".tsv":
            place(source, target)
            continue
        rows = read_table(source).assign(**scan.columns)
        for name in rows.filter(regex="^(mean|volume|length)"):
            rows[name] *= rng.normal(1, 0.02, len(rows))
        write_table(target, rows)
    files = {
        name: digest_of(folder / name)
        if name.endswith(".tsv")
        else record.digest(record.file(role))
        for role, name in outputs.items()
    }
    content = record.content | {"Scan": vars(scan), "Outputs": outputs, "Files": files}
    # It stands for another brain, whose input is not at hand.
    content |= {"Inputs": {}, "InputFiles": {}}
    write_json(folder / f"{scan.stem}_record.json", content | {"Seal": seal_of(content)})


def stored_as(image, order):
    """The same image in another voxel order, such as LPS."""
    ornt = nib.orientations.ornt_transform(
        nib.io_orientation(image.affine), nib.orientations.axcodes2ornt(order)
    )
    affine = image.affine @ nib.orientations.inv_ornt_aff(ornt, image.grid.shape)
    return Volume(np.ascontiguousarray(nib.apply_orientation(image.data, ornt)), affine)


def moved(image, shift_mm=(0, 0, 0), degrees=(0, 0, 0)):
    """With a header that puts it elsewhere."""
    return Volume(image.data, rigid_matrix(np.r_[degrees, shift_mm], np.zeros(3)) @ image.affine)


def arch(x, radius, sweep=4.4):
    angles = np.linspace(-sweep / 2, sweep / 2, 30)
    return np.column_stack([x + radius * np.sin(angles), 0 * angles, 30 - radius * np.cos(angles)])
