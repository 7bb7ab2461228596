"""Messages for the bundles that users put into an atlas."""

import shutil

import numpy as np
import pytest

from tests import helpers
from tests.tool_layouts import save
from tractrel.atlas.doubts import check_atlas, doubts_about
from tractrel.atlas.resolve import resolve_atlas
from tractrel.demo.anatomy import COURSES, draw_bundle
from tractrel.io.images import write_volume
from tractrel.trust import checking

UPRIGHT = helpers.ramp_image()
TILTED = helpers.moved(UPRIGHT, degrees=(9, 0, 0))


def drawn(name, shift):
    return [line + shift for line in draw_bundle(COURSES[name], 60, np.random.default_rng(7))]


@pytest.mark.parametrize(
    ("file", "name", "shift", "image", "words"),
    [
        ("mine.tck", "CST_L", (2, 33, 25), UPRIGHT, "leave the brain of MNI152NLin2009aSym: mine"),
        ("CST_L.tck", "CST_L", (0, -25, -20), UPRIGHT, "mirror images: CST_L and CST_R"),
        ("mine.trk", "UF_L", (0, 0, 0), TILTED, "header of mine.trk is tilted"),
        ("hook_left.tck", "UF_R", (0, 0, 0), UPRIGHT, "than their names say: hook_left"),
        ("my_arcuate.tck", "AF_L", (3, 0, 5), UPRIGHT, "same course: AF_L and my_arcuate"),
    ],
)
def test_a_doubtful_bundle_gets_one_message(small_atlas, tmp_path, file, name, shift, image, words):
    folder = shutil.copytree(small_atlas, tmp_path / "atlas")
    save(folder / file, drawn(name, np.array(shift)), image.grid)
    with checking() as results:
        check_atlas(resolve_atlas(str(folder)), folder)
    (result,) = results
    assert words in result.message
    left_out = [part.bundle for part in result.unusable]
    assert (file[:-4] in left_out, "AF_L" in left_out) == ("same course" not in words, False)


def test_an_image_is_told_of_at_import_and_at_every_run(study, tmp_path):
    study.atlas = shutil.copytree(study.atlas, tmp_path / "atlas")
    write_volume(study.atlas / "UF_mask.nii.gz", UPRIGHT)
    study.add("sub-01")
    results = [study.participant("--dry-run") for _ in range(2)]
    for result in (*results, helpers.tools("atlas", "import", study.atlas, tmp_path / "prepared")):
        assert (result.code, "images are not used (UF_mask.nii.gz)" in result.err) == (0, True)


def test_the_demos_atlas_raises_no_doubt(atlas, demo_atlas):
    assert doubts_about(atlas, demo_atlas) == []


@pytest.mark.slow
@pytest.mark.parametrize("name", ["hcp842", "enigma", "hcp1065-sparse"])
def test_published_atlases_raise_no_doubt(real_data, name):
    folder = real_data / "atlases" / name
    assert doubts_about(resolve_atlas(str(folder)), folder) == []
