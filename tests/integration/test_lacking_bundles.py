"""A bundle that patients lack is a finding."""

import numpy as np
import pandas as pd
import pytest

from tests.helpers import MNI, ramp_image
from tractrel.geometry.volume import Volume
from tractrel.io.images import write_volume


def test_the_verdict_is_tested_and_shown(study):
    groups = ["control"] * 4 + ["patient"] * 4
    for place, group in enumerate(groups):
        study.add(f"sub-{place}", study.draw()[: 40 if group == "patient" else None])
    people = pd.DataFrame({"participant_id": [f"sub-{n}" for n in range(8)], "group": groups})
    people.to_csv(study.bids / "participants.tsv", sep="\t", index=False)
    assert study.participant("--no-clean", "--no-fill").code == 0
    result = study.group("--test", "group")
    assert "the verdict goes with group in CST_R" in result.err
    row = study.table("verdict_tests", bundle="CST_R", measure="absent").iloc[0]
    assert (row["estimate"], row["counts"]) == (1, "control: 0 of 4; patient: 4 of 4")
    assert row["p_fwe"] == pytest.approx(2 / 70, abs=0.012)  # of all ways to choose four of eight
    assert study.table("verdict_tests", bundle="AF_L")["p"].isna().all()
    assert "control: 0 of 4; patient: 4 of 4" in (study.out / "group.html").read_text()


def test_disconnection_is_tested_also_where_the_bundle_is_absent(study):
    lines = study.draw()
    centre, grid = lines[-1][len(lines[-1]) // 3], ramp_image().grid
    for place, radius_mm in enumerate([0, 0, 0, 0, 14, 14, 14, 14, None]):
        path = study.add(f"sub-{place}", study.draw()[: 40 if radius_mm else None])
        if radius_mm is not None:
            ball = (np.linalg.norm(grid.centres() - centre, axis=1) < radius_mm).reshape(grid.shape)
            mask = path.with_name(f"sub-{place}_space-{MNI}_label-lesion_roi.nii.gz")
            write_volume(mask, Volume(ball, grid.affine))
    people = pd.DataFrame({"participant_id": range(9), "score": [9, 8, 9, 8, 2, 1, 2, 1, 5]})
    people.to_csv(study.bids / "participants.tsv", sep="\t", index=False)
    assert study.participant("--no-clean", "--no-fill").code == 0
    result = study.group("--test", "score", "--scalars", "disconnection")
    assert "1 scans have no lesion mask" in result.err
    cut = study.table("bundles", bundle="CST_R")["disconnection"][:8]
    row = study.table("bundle_tests", bundle="CST_R").iloc[0]
    assert (row["scalar"], row["n"]) == ("disconnection", 8)
    assert row["estimate"] == pytest.approx(np.polyfit(people["score"][:8], cut, 1)[0], rel=0.01)
    assert row["p"] == pytest.approx(2 / 70, abs=0.012)
    assert study.table("profiles", participant_id="sub-8")["lesion_share"].isna().all()
