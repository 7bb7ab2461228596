"""What a lesion did to each bundle, against plain counts."""

import json

import nibabel as nib
import numpy as np
import pytest
from dipy.tracking.streamline import set_number_of_points
from dipy.tracking.utils import target

from tests import helpers
from tests.helpers import MNI
from tractrel.atlas.spaces import DEFAULT_SPACE, template_folder
from tractrel.demo.anatomy import COURSES, draw_bundle
from tractrel.geometry.volume import Grid, Volume
from tractrel.io.images import write_volume
from tractrel.io.streamlines.bundle_files import BundleFile
from tractrel.steps.register.lesion import LocateLesion
from tractrel.steps.register.science.lesion_side import seems_mirrored

GRID = Grid.around(np.array([[-78, -110, -70], [78, 76, 86]]), 2)


def ball(centre, radius_mm):
    inside = np.linalg.norm(GRID.centres() - centre, axis=1) < radius_mm
    return Volume(inside.reshape(GRID.shape), GRID.affine)


def results(study, person, kind):
    rows = helpers.table(next(study.out.glob(f"sub-{person}/dwi/*_{kind}.tsv")))
    return rows.query("stage == 'labelled'").set_index("bundle")


@pytest.fixture(scope="module")
def lesion(small_atlas):
    """It takes in a part of the corticospinal tract's cross-section, a third of the way along."""
    lines = nib.streamlines.load(small_atlas / "CST_R.tck").streamlines
    return ball(set_number_of_points(lines, 100)[0][33] + [3, 0, 0], 5)


@pytest.fixture(scope="module")
def patients(tmp_path_factory, small_atlas, lesion):
    study = helpers.SmallStudy(tmp_path_factory.mktemp("lesions"), small_atlas)
    only_arcuate = draw_bundle(COURSES["AF_L"], 40, np.random.default_rng(0))
    for person, streamlines, mask in (
        ("hit", study.draw(100), lesion),
        ("cut", only_arcuate, lesion),
        ("empty", None, ball([0, 0, 0], 0)),
        ("healthy", None, None),
    ):
        path = study.add(f"sub-{person}", streamlines)
        if mask:
            write_volume(path.with_name(f"sub-{person}_space-{MNI}_label-lesion_roi.nii.gz"), mask)
    study.run("--no-clean")
    return study


def test_disconnection_is_dipys_count_even_for_an_absent_bundle(patients, small_atlas, lesion):
    model = nib.streamlines.load(small_atlas / "CST_R.tck").streamlines
    met = list(target(set_number_of_points(model, 2000), lesion.affine, lesion.data))
    assert 0.2 < len(met) / len(model) < 0.9
    for person in ("hit", "cut"):
        found = results(patients, person, "bundles")["disconnection"]
        assert found["CST_R"] == pytest.approx(len(met) / len(model), abs=0.011)
        assert found["AF_L"] == 0
    cut = results(patients, "cut", "bundles").loc["CST_R"]
    assert (cut["verdict"], np.isnan(cut["lesion_overlap"])) == ("absent", True)


def test_overlap_and_shares_are_those_of_the_points(patients, lesion):
    stored = BundleFile(next(patients.out.glob("sub-hit/dwi/sub-hit_atlas*labelled*.trx")))
    lines = stored.read("CST_R").streamlines
    points = np.array(set_number_of_points(list(lines), 1000))
    voxels = nib.affines.apply_affine(np.linalg.inv(lesion.affine), points).round().astype(int)
    inside = lesion.data[tuple(np.moveaxis(voxels, -1, 0))]
    overlap = results(patients, "hit", "bundles")["lesion_overlap"]
    assert overlap["CST_R"] == pytest.approx(
        np.average(inside.mean(axis=1), weights=lines.lengths_mm()), rel=0.05
    )
    shares = results(patients, "hit", "profiles")["lesion_share"]
    assert (overlap["AF_L"], shares["AF_L"].max()) == (0, 0)
    nodes = np.flatnonzero(shares["CST_R"].to_numpy() > 0.05)
    assert np.ptp(nodes) < 15
    assert min(abs(nodes.mean() - 33), abs(nodes.mean() - 66)) < 4


def test_an_empty_mask_gives_zeros_and_none_gives_nothing(patients):
    assert "is empty" in " ".join(patients.record("sub-empty")["Warnings"])
    pooled = patients.table("bundles", bundle="CST_R").set_index("participant_id")
    columns = ["disconnection", "lesion_overlap"]
    assert pooled.loc["sub-empty", columns].tolist() == [0, 0]
    assert pooled.loc["sub-healthy", columns].isna().all()
    shares = patients.table("profiles").groupby("participant_id")["lesion_share"].max()
    assert (shares["sub-hit"] > 0.2, np.isnan(shares["sub-healthy"])) == (True, True)


def test_the_page_shows_the_lesion(browser, patients):
    browser.open(patients.out / "sub-cut.html")
    share = results(patients, "cut", "bundles")["disconnection"]["CST_R"]
    name, percent, _, verdict = browser.texts("#disconnection td")
    assert (name[:5], percent, verdict) == ("CST_R", f"{100 * share:.1f}", "absent")
    assert browser.find("#lesion img")[0].is_displayed()
    browser.open(patients.out / "sub-healthy.html")
    assert not browser.find("#lesion")[0].is_displayed()
    browser.raise_errors()


def test_a_mask_opposite_the_damage_seems_mirrored(template):
    left, right = ball([-26, -18, 26], 14), ball([26, -18, 26], 14)
    healthy = template.anisotropy.on(GRID)
    damaged = healthy.with_data(np.where(left.data, 0.3, 1) * healthy.data)
    assert seems_mirrored(right, damaged, 0)
    assert not seems_mirrored(left, damaged, 0)
    assert not seems_mirrored(right, healthy, 0)


def test_a_mirrored_mask_makes_the_scan_unusable_unless_trusted(template, tmp_path):
    healthy, damage = template.anisotropy.on(GRID), ball([-26, -18, 26], 14)
    write_volume(
        tmp_path / "fa.nii", healthy.with_data(np.where(damage.data, 0.3, 1) * healthy.data)
    )
    write_volume(tmp_path / "roi.nii", ball([26, -18, 26], 14))
    for trust, unusable in (([], [[{}]]), (["alignment"], [])):
        LocateLesion(
            registered=tmp_path / "fa.nii",
            template=template_folder(DEFAULT_SPACE),
            template_masks=dict.fromkeys(["lesion", "native_lesion"], tmp_path / "roi.nii"),
            trust=trust,
        ).run(cwd=tmp_path)
        checks = json.loads((tmp_path / "facts.json").read_text())["Checks"]
        assert [check["Unusable"] for check in checks] == unusable
