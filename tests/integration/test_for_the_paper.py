"""Findings, maps and tables of a small study whose effect is a ball in the template."""

import re
import shutil
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from scipy import ndimage, stats

import tractrel
from tests import helpers

RADIUS_MM = 12
EFFECT = "template_AF_L_fa_group-patient-control"


@pytest.fixture(scope="module")
def planted(tmp_path_factory, small_atlas):
    """Four people, seen twice."""
    study = helpers.SmallStudy(tmp_path_factory.mktemp("paper"), small_atlas)
    image, rng = helpers.ramp_image(), np.random.default_rng(0)
    study.centre = np.mean([line[len(line) // 3] for line in study.draw()[:40]], axis=0)
    distances = np.linalg.norm(image.grid.centres() - study.centre, axis=1)
    ball = (distances < RADIUS_MM).reshape(image.grid.shape)
    for person in range(4):
        for visit in (1, 2):
            noise = 0.02 * ndimage.gaussian_filter(rng.normal(size=ball.shape), 1)
            fa = image.with_data(image.data + noise - 0.2 * ball * (person % 2 == visit - 1))
            study.add(f"sub-{person}_ses-{visit}", fa=fa)
    people = pd.DataFrame({"participant_id": np.arange(8) // 2, "session_id": [1, 2] * 4})
    people["group"] = np.where(people["participant_id"] % 2 == [0, 1] * 4, "patient", "control")
    people.assign(age=30 + people.index, stage="III").to_csv(study.bids / "visits.csv", index=False)
    study.options = "--participants", study.bids / "visits.csv", "--permutations", 200
    assert study.participant("--no-clean", "--no-fill").code == 0
    result = study.group(*study.options, "--test", "group", "--correction", "fdr")
    assert result.code == 0, result.err
    return study


@pytest.mark.figures
def test_the_peak_and_the_maps_lie_in_the_ball(planted):
    row = planted.table("findings", bundle="AF_L").iloc[0]
    peak = row[["x_mm", "y_mm", "z_mm"]].to_numpy(float)
    assert np.linalg.norm(peak - planted.centre) < RADIUS_MM
    nodes = planted.table("nodes", bundle="AF_L").set_index("node")[["x_mm", "y_mm", "z_mm"]]
    assert nodes.loc[row["peak_node"]].tolist() == peak.tolist()

    maps = planted.out / "group/maps"
    image, other = map(nib.load, sorted(maps.glob("*_effect.nii.gz")))
    assert (image.shape, image.affine.tolist()) == (other.shape, other.affine.tolist())
    lowest = nib.affines.apply_affine(image.affine, np.argwhere(image.get_fdata() < -0.15))
    assert np.linalg.norm(lowest.mean(axis=0) - planted.centre) < 4
    significant = nib.load(maps / f"{EFFECT}_significant.nii.gz").get_fdata()
    assert 0 < np.count_nonzero(significant) < np.count_nonzero(image.get_fdata()) / 2

    lines = nib.streamlines.load(maps / f"{EFFECT}_effect.trk").tractogram
    values = lines.data_per_point["effect"].get_data()[:, 0]
    distances = np.linalg.norm(lines.streamlines.get_data() - planted.centre, axis=1)
    assert values[distances < 4].max() < -0.15 and values[distances > 25].min() > -0.03
    assert (planted.out / f"group/figures/{EFFECT}_brain.pdf").exists()


def test_another_analysis_leaves_no_map_or_figure_of_the_last(planted, tmp_path):
    out = shutil.copytree(planted.out, tmp_path / "out")
    assert planted.group(*planted.options, "--test", "age", "--bundles", "CST_R", out=out).code == 0
    names = [path.name for path in out.glob("group/[mf]*/*")]
    names = [name for name in names if not name.startswith(("template_reliab", "template_age_"))]
    assert names and all(name.startswith("template_CST_R_fa_age-") for name in names)


def test_the_loaded_profiles_give_the_tested_effect(planted):
    table = tractrel.load_profiles(planted.out, bundles="AF_L")
    node = planted.table("findings", bundle="AF_L")["peak_node"][0]
    pairs = table.query(f"node == {node}").pivot(index="participant_id", columns="group")["mean"]
    tested = planted.table("profile_tests", bundle="AF_L", node=node)
    change = pairs["patient"] - pairs["control"]
    assert change.mean() == pytest.approx(tested["estimate"].item(), abs=0.002)
    assert sorted(table["age"].unique()) == list(range(30, 38))
    assert (table["stage"][0], table["stage_person"][0]) == ("labelled", "III")
    wide = tractrel.load_profiles(planted.out, wide=True).set_index("age")
    long = table.query(f"node == {node}").set_index("age")["mean"]
    assert len(wide) == 8 and wide[f"AF_L_fa_{node}"].to_dict() == long.to_dict()
    with pytest.raises(tractrel.TractrelError, match=r"has no scalar md\. Use one of fa"):
        tractrel.load_profiles(planted.out, scalars=["md"])
    with pytest.raises(tractrel.TractrelError, match="no results of the group level"):
        tractrel.load_profiles(planted.bids)


def classified():
    """Runs the manual's example, and gives its variables."""
    manual = (Path(__file__).parents[2] / "docs/statistics.md").read_text()
    examples = re.findall("```python\n(.*?)```", manual, re.S)
    exec(next(own for own in examples if "sklearn" in own), names := {})
    return names


def test_the_manuals_classification_runs(planted, tmp_path, monkeypatch):
    (tmp_path / "demo-output").mkdir()
    (tmp_path / "demo-output/results").symlink_to(planted.out)
    monkeypatch.chdir(tmp_path)
    found = classified()
    assert found["nodes"].shape == (8, 200) and found["aucs"].mean() > 0.5


@pytest.mark.parametrize(("effect", "auc"), [(0, pytest.approx(0.5, abs=0.2)), (2, 1)])
def test_the_manuals_classification_learns_the_effect_and_not_the_people(
    rng, monkeypatch, effect, auc
):
    person = np.arange(80).repeat(2)
    values = rng.normal(size=(80, 100))[person] + effect * np.outer(person % 2, np.arange(100) < 20)
    values[0, :50] = np.nan
    scans = pd.DataFrame(values).add_prefix("AF_L_fa_").assign(participant_id=person)
    scans["group"] = np.where(person % 2, "patient", "control")
    monkeypatch.setattr(tractrel, "load_profiles", lambda *_, **__: scans)
    assert classified()["aucs"].mean() == auc


def test_exclusions_hold_in_the_loaded_profiles(planted, tmp_path):
    (tmp_path / "exclude.tsv").write_text("participant_id\tbundle\n0\t\n1\tAF_L\n")
    assert planted.group("--exclude", tmp_path / "exclude.tsv", "--analysis", "fewer").code == 0
    table = tractrel.load_profiles(planted.out / "group-fewer")
    assert table.groupby("bundle")["participant_id"].agg(set).to_dict() == {
        "AF_L": {"sub-2", "sub-3"},
        "CST_R": {"sub-1", "sub-2", "sub-3"},
    }


def test_two_folders_of_one_atlas_stand_side_by_side(planted, tmp_path):
    narrow = tmp_path / "narrow"
    options = "--no-clean", "--no-fill", "--threshold-scale", 0.4
    assert planted.participant(*options, out=narrow).code == 0
    assert planted.group("--compare-with", planted.out, out=narrow).code == 0
    ours, theirs = (
        helpers.table(out / "group/reliability.tsv").query("measure == 'dice_within'")["estimate"]
        for out in (narrow, planted.out)
    )
    rows = helpers.table(narrow / "group/tool_comparison.tsv").query("measure == 'dice_within'")
    assert rows["labeler"].tolist() == ["narrow:template", "out:template"]
    assert rows["estimate"].tolist() == pytest.approx([ours.mean(), theirs.mean()], abs=1e-5)
    assert rows["sd_bundles"].tolist() == pytest.approx([ours.std(), theirs.std()], abs=1e-5)
    assert rows["p"].iloc[1] == pytest.approx(stats.ttest_rel(ours, theirs).pvalue, rel=0.01)

    fewer = "--participant-label", 0, 1, 2
    result = planted.group("--compare-with", planted.out, *fewer, out=narrow)
    assert "has other scans than this analysis (6 are in both" in result.err
    assert helpers.table(narrow / "group/tool_comparison.tsv")["p"].isna().all()


def test_a_minimal_folder_has_maps_and_figures_of_any_stage(planted, tmp_path):
    out = tmp_path / "minimal"
    options = "--level", "minimal", "--no-fill", "--participant-label", 0, 1
    assert planted.participant(*options, out=out).code == 0
    options = *planted.options, "--participant-label", 0, 1
    result = planted.group(*options, "--test", "group", "--stage", "labelled", out=out)
    assert result.code == 0, result.err
    assert len(nib.streamlines.load(out / f"group/maps/{EFFECT}_effect.trk").streamlines) > 50
    assert set(helpers.table(out / "group/pairs.tsv")["stage"]) == {"cleaned"}
