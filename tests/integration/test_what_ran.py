"""The group level compares what ran for each scan and bundle, and not only the options."""

import numpy as np
import pandas as pd
import pytest

from tests.helpers import MNI, ramp_image
from tractrel.derivatives.upgrade import upgraded_table
from tractrel.geometry.warp import Warp
from tractrel.group.design.confounds import note_processing, processing_conditions
from tractrel.group.design.variables import Variables
from tractrel.io.itk_transforms import write_warp
from tractrel.statistics.cohort import Cohort
from tractrel.trust import checking


def add_unregistered(study, stem, streamlines):
    folder = study.add(stem, streamlines, ramp_image()).parent
    for path in list(folder.iterdir()):
        path.rename(path.with_name(path.name.replace(MNI, "T1w")))


def write_wrong_warp(folder, stem, shift_mm):
    affine = np.eye(4)
    affine[:3, 3] = shift_mm
    write_warp(folder / f"{stem}_from-{MNI}_to-T1w_mode-image_xfm.h5", Warp((affine,)))


@pytest.mark.parametrize("shared", [True, False])
def test_pairs_that_share_a_warp_do_not_count_though_each_session_ran_alone(study, rng, shared):
    everyones = study.draw(150)
    for person in ("sub-a", "sub-b"):
        if shared:
            write_wrong_warp(study.bids / person / "anat", person, rng.normal(0, 2, 3))
        for visit in ("ses-1", "ses-2"):
            stem = f"{person}_{visit}"
            add_unregistered(study, stem, [everyones[place] for place in rng.permutation(300)])
            if not shared:
                write_wrong_warp(study.bids / person / visit / "anat", stem, rng.normal(0, 2, 3))
    for session in "12":
        options = ("--no-clean", "--track-bundles", "never", "--trust", "alignment")
        assert study.participant("--session-label", session, *options).code == 0
    result, page = study.group(), (study.out / "group.html").read_text()
    scans = study.table("scans")
    assert (set(scans["registered_from"]), set(scans["warp_shared"])) == ({"given"}, {int(shared)})
    # All four scans show one brain, so any lead of a person's repeats would be the warp's doing.
    lead = study.table("identifiability", measure="wdsc_within_minus_between")["estimate"][0]
    assert np.isnan(lead) if shared else lead < 0.1
    assert ("within" in set(study.table("pairs")["pair"])) != shared
    rate = study.table("identifiability", measure="identification_rate")["estimate"][0]
    assert np.isnan(rate) == shared
    assert ('"warning">The scans of 2 of 2 people share one warp' in page) == shared
    assert ("Such pairs do not count" in result.err) == shared


def cautions(column, values, registered="fa", tracked="fod", count=0, score=None):
    scans = pd.DataFrame({"participant_id": [f"sub-{n}" for n in range(len(values))]})
    scans = scans.assign(session_id="n/a", run="n/a")
    typed = pd.DataFrame({column: values})
    variables = Variables(typed, typed, [[column]], [], scans["participant_id"])
    rows = scans.assign(labeler="template", tracked_from=tracked, tracked_count=count)
    bundles = pd.concat(
        [rows.assign(bundle="AF"), rows.assign(bundle="UF", tracked_from="fod", tracked_count=9)],
        ignore_index=True,
    )
    if tracked is None:
        bundles = upgraded_table("bundles", bundles.drop(columns="tracked_from"))
    ran = scans.assign(registered_from=registered, warp_shared=0, registration_score=score)
    with checking(quiet=True) as results:
        joining = processing_conditions(ran, variables)
        note_processing(Cohort(scans), variables, ran, bundles)
    assert list(joining) == ["registered_from"] * any("joins" in each.text for each in results)
    return " ".join(result.text for result in results)


@pytest.mark.parametrize("column", ["group", "site"])
def test_processing_that_goes_with_the_tested_column_joins_the_model_or_is_named(column):
    levels = list("aaabbb")
    said = cautions(column, levels, registered=["t1w"] * 3 + ["fa"] * 3)
    assert f"registered goes with {column} (a: 3 t1w; b: 3 fa)" in said
    said = cautions(column, levels, tracked=["fod"] * 3 + ["tractogram"] * 3)
    assert f"to be tracked goes with {column}: AF (in AF, a: 3 fod; b: 3 tractogram)" in said
    assert "a: 3 fod; b: 3 none" in cautions(column, levels, tracked=None, count=[9] * 3 + [0] * 3)
    assert not cautions(column, levels, ["t1w", "fa"] * 3, ["fod", "none"] * 3)


def test_a_weak_link_counts_in_a_large_study_and_so_does_a_numeric_column():
    registered = ["t1w"] * 70 + ["fa"] * 30 + ["t1w"] * 45 + ["fa"] * 55
    assert "registered goes with" in cautions("group", np.repeat(["a", "b"], 100), registered)
    ages = np.arange(10.0)
    assert "fa: a mean of 7; t1w: a mean of 2" in cautions("age", ages, ["t1w"] * 5 + ["fa"] * 5)
    assert not cautions("age", ages, ["t1w", "fa"] * 5)
    assert not cautions("age", [30, 40, 50], ["fa", "fa", "t1w"])  # one person is no pattern


def test_registration_scores_that_differ_between_the_groups_are_named():
    scores = [0.80, 0.82, 0.81, 0.70, 0.73, 0.70]
    said = cautions("group", list("aaabbb"), score=scores)
    assert "scores go with group (a: a mean of 0.810; b: a mean of 0.710)" in said
    assert not cautions("group", list("ababab"), score=scores)
    assert not cautions("group", list("aaabbb"), score=0.67 + 0.07 * np.array(scores))
    assert "scores go with age (r = -0.9" in cautions("age", [2, 1, 3, 9, 7, 8], score=scores)
