"""A bundle that patients lack is a finding."""

import pandas as pd
import pytest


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
