"""What `tractrel-tools stats` writes for a paper."""

import itertools

import numpy as np
import pandas as pd
import pytest

from tests.stats_tool import Stats, texts_of
from tractrel.group.findings import findings_of

pytestmark = pytest.mark.figures


@pytest.fixture
def stats(tmp_path, rng):
    return Stats(tmp_path, rng)


@pytest.mark.parametrize("correction", ["tfce", "fwe"])
def test_a_row_for_each_run_of_significant_nodes_of_one_sign(stats, correction):
    people, fa = stats.draw(40)
    fa[people["group"] == "patient", 0] += [0.1, 0, 0, -0.1, -0.2, -0.1, 0.1, 0.15, 0, 0]
    tests = stats("--test", "group", "--correction", correction)["profile_tests"]
    runs = itertools.groupby(
        tests.itertuples(),
        lambda row: (row.bundle, np.sign(row.estimate) * (getattr(row, f"p_{correction}") <= 0.05)),
    )
    expected = {
        (bundle, nodes[0], nodes[-1])
        for (bundle, sign), rows in runs
        if sign and (nodes := [row.node for row in rows])
    }
    found = stats["findings"]
    assert set(found[["bundle", "first_node", "last_node"]].itertuples(index=False)) == expected
    assert {("AF", 0, 0), ("AF", 3, 5), ("AF", 6, 7)} <= expected
    assert found["peak_node"].tolist()[:2] == [4, 7]
    peaks = found.merge(tests, left_on=["bundle", "peak_node"], right_on=["bundle", "node"])
    for name in ("estimate", "ci_low", "ci_high", "p"):
        assert peaks[f"{name}_x"].tolist() == peaks[f"{name}_y"].tolist()
    assert found["x_mm"].isna().all() and not (stats.out / "maps").exists()
    assert "patient (n = 20)" in texts_of(stats.out / found["figure"][0])


def test_a_p_that_is_written_as_five_percent_is_a_finding():
    names = dict.fromkeys(("labeler", "stage", "bundle", "scalar", "term"), "x")
    sizes = dict.fromkeys(("estimate", "se", "ci_low", "ci_high", "effect_size", "p", "n"), 1.0)
    tests = pd.DataFrame(names | sizes | {"node": [0, 1], "p_fwe": 1 - np.array([190, 189]) / 200})
    found = findings_of(tests, {"Correction": "p_fwe", "Pairs": {}}, None).tables["findings"]
    assert found[["first_node", "last_node"]].to_numpy().tolist() == [[0, 0]]


def test_without_a_finding_the_nearest_profile_is_drawn_and_names_stay_text(stats):
    people, fa = stats.draw(20)
    fa[1::2] = fa[::2]
    people["group"] = people["group"].replace({"patient": r"_$\nope$ <b>"})
    stats("--test", "group", nodes=stats.nodes().replace({"AF": "../$x^$", "CST": "..\\$x^$"}))
    assert stats["findings"].empty
    pdf, svg = sorted((stats.out / "figures").iterdir())
    assert pdf.read_bytes().startswith(b"%PDF") and b"/Image " not in pdf.read_bytes()
    assert {r"_$\nope$ <b> (n = 10)", "No p ≤ 0.05 (TFCE)"} <= set(texts_of(svg))
    assert any(text.endswith("$x^$") for text in texts_of(svg))


@pytest.mark.slow
def test_a_meta_analysis_names_which_answer_a_finding_is_of(stats):
    summaries = []
    for _ in range(2):
        people, fa = stats.draw(20)
        fa[people["group"] == "patient", 1, 4:7] -= 0.1
        summaries.append(stats("--test", "group").out)
    found = stats.on(None, "--meta", *summaries)["findings"].query("correction == 'p_tfce_fixed'")
    row = found.iloc[0]
    assert (row["bundle"], row["estimate"]) == ("CST", pytest.approx(-0.1, abs=0.025))
    assert "patient minus control, at these sites" in texts_of(stats.out / row["figure"])
