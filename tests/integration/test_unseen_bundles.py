"""What a scan does not show is missing, and never absent."""

import numpy as np
import pytest

from tests import helpers
from tractrel.atlas.derived import Anatomy
from tractrel.atlas.resolve import resolve_atlas
from tractrel.steps.measure.science.summary import SHAPE_MEASURES

CUT_MM = -20  # the corticospinal tract alone reaches below


@pytest.fixture(scope="module")
def scans(tmp_path_factory, small_atlas):
    """The same streamlines, on a whole map and on two that end. `lost` has none of CST_R."""
    study = helpers.SmallStudy(tmp_path_factory.mktemp("unseen"), small_atlas)
    lines, fa = study.draw(), helpers.ramp_image()
    x, y, z = fa.grid.centres().T.reshape(3, *fa.grid.shape)
    first = int((z[0, 0] < CUT_MM).sum())
    study.add("sub-whole", lines)
    short = helpers.moved(fa.with_data(fa.data[..., first:]), first * fa.affine[:3, 2])
    study.add("sub-short", lines, short)
    masked = fa.with_data(fa.data * ((z > CUT_MM) | (x < -20) | (y > 10)))
    study.add("sub-masked", lines, masked)
    study.add("sub-lost", lines[:40], masked)
    done = study.participant("--no-clean", "--trust", "registration", "alignment")
    assert done.code == 0, done.err
    return study


def own_table(study, person, kind):
    return helpers.table(next(study.out.glob(f"sub-{person}/dwi/*_{kind}.tsv"))).set_index("bundle")


def left_out(study, person):
    checks = study.record(f"sub-{person}")["Checks"]
    return [part for result in checks for part in result["Unusable"]]


@pytest.mark.parametrize("person", ["short", "masked"])
def test_a_cut_bundle_keeps_only_its_count_and_its_seen_nodes(scans, person):
    own, whole = (own_table(scans, each, "bundles") for each in (person, "whole"))
    spoilt = ["verdict", "mean_fa", *SHAPE_MEASURES]
    assert own.loc["CST_R", spoilt].isna().all()
    assert "outside the field of view" in own.loc["CST_R", "verdict_reason"]
    assert own.loc["AF_L", spoilt].equals(whole.loc["AF_L", spoilt])
    assert own["streamline_count"].equals(whole["streamline_count"])

    own, whole = (
        own_table(scans, each, "profiles")["mean"]["CST_R"].to_numpy() for each in (person, "whole")
    )
    missing = np.isnan(own)
    heights = Anatomy(resolve_atlas(str(scans.atlas))).model("CST_R").centreline[:, 2]
    assert missing[heights < CUT_MM].all() and not missing[heights > CUT_MM + 15].any()
    np.testing.assert_allclose(own[~missing], whole[~missing], atol=1e-3)
    nodes = np.flatnonzero(missing).tolist()
    assert left_out(scans, person) == [{"Bundle": "CST_R", "Labeler": "template", "Nodes": nodes}]


def test_a_bundle_that_a_bad_mask_has_cost_is_not_absent(scans):
    assert own_table(scans, "lost", "bundles")["verdict"].fillna("n/a").tolist() == ["found", "n/a"]
    assert left_out(scans, "lost") == [{"Bundle": "CST_R", "Labeler": "template"}]
    assert left_out(scans, "whole") == []
