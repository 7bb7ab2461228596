"""A scan's standard errors, from its tables to its page and the study's."""

import json

import numpy as np
import pytest

from tests import helpers
from tests.helpers import ramp_image, table


@pytest.fixture(scope="module")
def visits(tmp_path_factory, small_atlas):
    """Everyone comes twice. One's left side has lost FA by then, and one's voxels are larger."""
    study = helpers.SmallStudy(tmp_path_factory.mktemp("visits"), small_atlas)
    ramp, rng = ramp_image(), np.random.default_rng(0)
    is_left = (ramp.grid.centres()[:, 0] < 0).reshape(ramp.data.shape)
    for person in ("same", "ill", "moved"):
        lines = study.draw()
        for session in (1, 2):
            fa = ramp.with_data(ramp.data + rng.normal(0, 0.03, ramp.data.shape).astype("f4"))
            if session == 2 and person != "same":
                fa = fa.with_data(fa.data - 0.15 * is_left.astype("f4"))
            if session == 2 and person == "moved":
                fa = fa.on(fa.grid.around(fa.grid.centres(), 1.5 * fa.grid.voxel_mm[0]))
            study.add(f"sub-{person}_ses-{session}", lines[session:], fa)
    study.run("--no-fill", "--trust", "registration", "alignment")  # the FA is no anatomy
    return study


def test_only_a_change_on_one_scanner_is_found(visits):
    changes = visits.table("person_changes").set_index(["participant_id", "bundle"])
    assert changes.index[changes["changed"] == 1].tolist() == [("sub-ill", "AF_L")]
    assert set(changes.loc["sub-moved", "note"]) == {"the scans differ in protocol"}
    means = visits.table("bundles", participant_id="sub-ill", bundle="AF_L", stage="cleaned")
    row = changes.loc["sub-ill", "AF_L"]
    assert row["change"] == pytest.approx(-0.15, abs=0.02)
    assert row["se"] == pytest.approx(np.hypot(*means["se_fa"]), rel=1e-4)
    assert visits.table("error_checks")[["part", "n"]].values.tolist() == [["mean", 2], ["node", 2]]
    assert not visits.table("reliability")["measure"].str.contains("se_fa").any()


def test_the_sidecar_says_what_a_given_maps_error_leaves_out(visits):
    sidecar = json.loads(next(visits.out.glob("sub-ill/ses-1/dwi/*_profiles.json")).read_text())
    assert "leaves out noise and motion" in sidecar["StandardErrors"]["fa"]
    pooled = json.loads((visits.out / "group/profiles.json").read_text())
    assert "rescan" in pooled["se"]["Description"]


def test_the_persons_page_draws_the_band_of_the_table(visits, browser):
    browser.open(visits.out / "sub-ill.html")
    browser.choose(scan="ses-2", bundle="AF_L", stage="cleaned")
    bands = browser.driver.execute_script("return byId('profile').data.filter((t) => t.fill)")
    x, y = (np.concatenate([band[axis] for band in bands]) for axis in "xy")
    rows = table(next(visits.out.glob("sub-ill/ses-2/dwi/*_profiles.tsv")))
    rows = rows.query("stage == 'cleaned' and bundle == 'AF_L'").set_index("node")
    assert set(x) == set(rows.index[rows["mean"].notna()])
    reach = np.abs(y - rows["mean"][x].to_numpy())
    np.testing.assert_allclose(reach, 1.96 * rows["se"][x], rtol=0.02)
    browser.raise_errors()
