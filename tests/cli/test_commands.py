import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import tractrel
from deploy.describe_for_boutiques import descriptor
from tests import helpers
from tests.helpers import tools
from tractrel.io.streamlines.bundle_files import BundleFile


def test_help_and_import_load_nothing_heavy():
    code = (
        "import sys, tractrel\nfrom tractrel.cli import app, tools\n"
        "app.build_parser().format_help(); tools.build_parser().format_help()\n"
        "print(*sys.modules)"
    )
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    ).stdout.split()
    assert not {"numpy", "pandas", "numba", "nipype", "torch"} & set(loaded)


@pytest.mark.parametrize("extension", ["tck", "trk"])
def test_label_finds_known_bundles_and_nothing_else(study, tmp_path, extension):
    bundles = study.draw(40)
    others = [bundles[0] + [0, 0, 60], bundles[0] * [1, np.nan, 1], bundles[0][:1]]
    source, out = study.add("sub-a", others + bundles, extension=extension), tmp_path / "new/a.trx"
    assert tools("label", source, out, "--atlas", study.atlas).code == 0
    found = BundleFile(out)
    assert {name: found.read(name).source_index.tolist() for name in found.names} == {
        "AF_L": list(range(3, 43)),
        "CST_R": list(range(43, 83)),
    }
    np.testing.assert_allclose(list(tractrel.load_streamlines(out)), bundles, atol=1e-4)

    narrow = tools("label", source, out, "--atlas", study.atlas, "--threshold-scale", 0.05)
    assert "No streamline matches" in narrow.err
    assert BundleFile(out).names == []


def test_label_refuses_bad_places_and_loses_nothing(study, tmp_path):
    source, out = study.add("sub-a", extension="trx"), tmp_path / "out.trx"
    before = source.read_bytes()
    assert tools("label", source, source, "--atlas", study.atlas).code == 73
    assert tools("label", source, tmp_path / "out.tck", "--atlas", study.atlas).code == 64
    assert source.read_bytes() == before
    out.write_text("earlier")
    assert tools("label", tmp_path / "absent.tck", out, "--atlas", study.atlas).code == 66
    assert out.read_text() == "earlier"


def test_compare_prints_json(tmp_path):
    tractrel.save_streamlines([[[0, 0, 0], [9, 0, 0]]], tmp_path / "a.trk")
    tractrel.save_streamlines([], tmp_path / "b.tck")
    scores = json.loads(tools("compare", tmp_path / "a.trk", tmp_path / "b.tck").out)
    assert (len(scores), scores["dice"], scores["adjacency_voxel_mm"]) == (7, 0, None)


def test_the_boutiques_descriptor_and_the_citation_are_current():
    root = Path(__file__).parents[2]
    assert json.loads((root / "deploy/boutiques.json").read_text()) == descriptor()
    assert f"\nversion: {tractrel.__version__}\n" in (root / "CITATION.cff").read_text()


def test_a_missing_path_in_a_container_says_how_to_bind_it(tmp_path, monkeypatch):
    words = (tmp_path, tmp_path.with_name("out"), "participant", "--atlas", tmp_path / "elsewhere")
    for name in ("APPTAINER_CONTAINER", "SINGULARITY_CONTAINER"):
        monkeypatch.delenv(name, raising=False)
    assert "--bind" not in helpers.tractrel(*words).err
    monkeypatch.setenv("APPTAINER_CONTAINER", "tractrel.sif")
    assert "--bind FOLDER" in helpers.tractrel(*words).err
