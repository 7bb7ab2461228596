"""The figures and tables of a reliability study, a lifespan study and a single case."""

import numpy as np
import pandas as pd
import pytest

from tests.stats_tool import Stats, texts_of
from tractrel.group.design.variables import Variables
from tractrel.group.wording import Wording
from tractrel.io.tables.values import as_variable
from tractrel.reports.paper import writing


@pytest.fixture
def stats(tmp_path, rng):
    return Stats(tmp_path, rng)


@pytest.fixture
def charts(monkeypatch):
    """What each run goes on to draw, by its files' name."""
    seen, write = {}, writing.Paper.write

    def watched(paper):
        seen.clear()
        seen.update({chart.stem: chart for chart in paper.findings.charts})
        return write(paper)

    monkeypatch.setattr(writing.Paper, "write", watched)
    return seen


def figures(stats):
    assert stats.result.code == 0, stats.result.err
    return {path.stem for path in stats.out.glob("figures/*.svg")}


@pytest.mark.parametrize(
    ("name", "cells", "term", "words", "step"),
    [
        ("days", ["0", "200", "900"], "days within people", "per year, within people", 365.25),
        ("days_ill", ["0", "2", "5"], "days_ill", "per day (days_ill)", 1),
        ("months", ["0", "6", "24"], "g[ALS - ok]:months", "ALS minus ok, per year", 12),
        ("months", ["1 y", "2 y", "18 months"], "months", "per unit of months", 1),
        ("seen", ["2020-01-25", "2021-03-02", "2020-07-07"], "seen", "per year", 365.25),
        ("Age", ["8", "30", "54 y"], "Age", "per year of age", 1),
        ("icv", ["1400000", "1650000", "1200000"], "icv", "per 100,000 of icv", 1e5),
        ("case", ["0", "2", "2"], "case", "case 2 minus case 0", 2),
        ("x", ["0", "1", "2"], "stage[2 - 1]", "stage 2 minus stage 1", 1),
    ],
)
def test_terms_in_words(name, cells, term, words, step):
    text = pd.DataFrame({name: cells})
    typed = as_variable(text[name], "people.tsv").to_frame()
    variables = Variables(text, typed, [[name]], [], np.arange(3))
    assert Wording.of(variables).of_term(term) == (words, step)


@pytest.mark.figures
def test_a_retest_study_gets_its_figures_without_what_is_unusable(stats, charts, tmp_path):
    people, fa = stats.draw(12, 2)
    fa[people["sessionID"] == 2, 1] += 0.05  # CST drifts, and so is no retest
    fa[0, 0] = 0.95
    (tmp_path / "exclude.tsv").write_text("participant_id\n0\n")
    stats("--exclude", tmp_path / "exclude.tsv")
    assert figures(stats) == {f"reliability_{name}" for name in ("icc", "bland-altman", "along")}
    for path in stats.out.glob("figures/*.svg"):
        assert "CST" not in texts_of(path)
    assert "AF" in texts_of(stats.out / "figures/reliability_icc.svg")
    changes = (fa[3::2] - fa[2::2])[:, 0]
    drawn = charts["reliability"].differences["fa"]["difference"]
    assert sorted(drawn) == pytest.approx(sorted(changes.mean(axis=1)), abs=1e-6)
    nodes = stats["node_reliability"].query("bundle == 'AF'")
    np.testing.assert_allclose(nodes["sdc"], 1.96 * np.sqrt((changes**2).mean(axis=0)), 1e-4)
    assert (nodes["sdc_ci_low"] < nodes["sdc"]).all() and (
        nodes["sdc"] < nodes["sdc_ci_high"]
    ).all()


def test_scanners_are_told_apart(stats):
    people, fa = stats.draw(8, 4)
    people["site"] = np.resize(list("xxyy"), 32)
    fa[people["site"] == "y"] += 0.1
    assert "reliability_scanners" in figures(stats())
    nodes = stats["node_reliability"]
    assert (nodes["reproducibility_sdc"] > 2 * nodes["repeatability_sdc"]).all()


@pytest.mark.figures
def test_a_curve_has_one_figure_and_a_peak(stats):
    people, fa = stats.draw(120)
    people["age"] = np.linspace(5, 75, 120)
    fa[:, 0] -= 2e-4 * (people[["age"]].to_numpy() - 35) ** 2
    fa[:, 1] += 0.004 * people[["age"]].to_numpy()
    assert figures(stats("--test", "age", "--smooth", "age")) == {"fa_age_curves"}
    assert set(stats["findings"]["figure"]) == {"figures/fa_age_curves.svg"}
    rises, falls = stats["curve_peaks"].query("extreme == 'peak'").iloc[::-1].itertuples()
    assert 25 < falls.ci_low < 35 < falls.ci_high < 45 and np.isnan(rises.estimate)
    assert rises.note == "the curve has no peak within the values studied"
    texts = texts_of(stats.out / "figures/fa_age_curves.svg")
    assert f"Peak at {falls.estimate:.0f} ({falls.ci_low:.0f} to {falls.ci_high:.0f})" in texts


def test_a_slope_is_per_year_and_its_line_is_the_tested_one(stats, charts):
    people, fa = stats.draw(20, 3)
    people["days"] = 400 * (people["sessionID"] - 1) + 9 * people["subjectID"]
    people["site"] = np.where(people["subjectID"] % 4 < 2, "x", "y")
    fa += (0.2 * (people["site"] == "y") - 0.04 * people["days"] / 365.25).to_numpy()[:, None, None]
    row = stats("--within", "days")["bundle_tests"].query("bundle == 'AF'").iloc[0]
    assert (row["term"], row["in_words"]) == ("days within people", "per year, within people")
    assert row["scaled_estimate"] == pytest.approx(-0.04, abs=0.005)
    assert row["estimate"] == pytest.approx(row["scaled_estimate"] / 365.25, rel=1e-4)
    panel = next(own for own in charts["days_means"].panels if own.bundle == "AF")
    slope = np.polyfit(panel.curves["value"], panel.curves["estimate"], 1)[0]
    assert slope == pytest.approx(row["estimate"], rel=1e-3)
    assert np.ptp(pd.Series(panel.values).groupby(people["site"]).mean()) < 0.01


@pytest.mark.figures
def test_an_effect_in_the_mean_alone_is_a_finding_with_a_figure(stats, rng):
    people, fa = stats.draw(30)
    noise = 0.08 * rng.normal(size=(15, 2, 10)).repeat(2, axis=0)
    fa[:] = 0.5 + noise - noise.mean(axis=2, keepdims=True)
    fa += 0.005 * rng.normal(size=(15, 2, 1)).repeat(2, axis=0)
    fa[people["group"] == "patient", 1] -= 0.015
    (row,) = stats("--test", "group")["findings"].itertuples()
    assert (row.bundle, row.extent, row.first_node, row.last_node) == ("CST", "bundle", 0, 9)
    assert (row.estimate, row.correction) == (pytest.approx(-0.015, abs=1e-6), "p_fwe")
    assert row.effect_size_ci_low < row.effect_size < row.effect_size_ci_high < 0
    assert "Bundle means: patient minus control" in texts_of(stats.out / row.figure)


@pytest.mark.figures
def test_a_single_case_has_centiles_for_their_age_and_site(stats, charts):
    people, fa = stats.draw(61)
    people["group"], people["age"] = ["control"] * 60 + ["patient"], [*range(20, 80), 75]
    people["site"] = np.resize(list("yx"), 61)
    fa += (0.2 * (people["site"] == "y") - 0.004 * people["age"]).to_numpy()[:, None, None]
    fa[60, 1] -= 0.15
    table = stats("--controls", "group=control", "--covariates", "age")["person_means"]
    healthy, ill = table.query("participant_id == 'sub-60'").itertuples()
    assert ill.value == pytest.approx(fa[60, 1].mean(), abs=1e-5)
    assert (ill.expected, healthy.expected) == pytest.approx((0.4, 0.4), abs=0.02)
    assert ill.centile < 0.5 and 1 < healthy.centile < 99
    assert table.query("control == 1")["centile"].mean() == pytest.approx(50, abs=5)
    assert figures(stats) == {"sub-60_centiles"}
    chart = charts["sub-60_centiles"]
    median = np.interp(75, chart.grid, chart.panels[0].curves[2])
    assert (median, chart.panels[0].values[60]) == pytest.approx((ill.expected, ill.value), 1e-3)
    assert "Controls (n = 60)" in texts_of(stats.out / "figures/sub-60_centiles.svg")


def test_a_large_study_has_few_figures(stats, rng):
    people, _ = stats.draw(44)
    people["age"], people["score"] = rng.uniform(8, 60, (2, 44))
    rows = people[["subjectID", "age"]].merge(pd.DataFrame({"tractID": range(100, 200)}), "cross")
    rows["fa"] = 0.3 + 0.004 * rows.pop("age") + 0.01 * rng.normal(size=len(rows))
    stats("--test", "age", "--smooth", "age", "--controls", "group=control", nodes=rows)
    assert {"fa_age_curves", "centiles"} < figures(stats) and len(figures(stats)) == 6
