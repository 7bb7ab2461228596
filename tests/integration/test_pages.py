import shutil

import numpy as np
import pytest
from selenium.webdriver import ActionChains

from tests import helpers
from tests.helpers import table
from tests.stats_tool import Stats


def assert_turns(browser):
    view, eye = (
        browser.centre("#turnable"),
        "return JSON.stringify(byId('turnable')._fullLayout.scene._scene.getCamera().eye)",
    )
    browser.wait_for("#turnable canvas")
    before = browser.driver.execute_script(eye)
    ActionChains(browser.driver).click_and_hold(view).move_by_offset(40, 10).move_by_offset(
        60, 10
    ).release().perform()
    assert browser.driver.execute_script(eye) != before


def assert_quiet(browser):
    browser.raise_errors()
    assert browser.network_requests() == []


def test_the_group_page(webgl_browser, demo_results):
    browser = webgl_browser
    browser.open(demo_results / "group.html")
    browser.choose(stage="labelled", bundle="UF_L")
    browser.centre("#grades th:nth-child(6)").click()
    overlap = table(demo_results / "group/grades.tsv").query(
        "labeler == 'template' and stage == 'labelled'"
    )["wdsc_within"]
    assert list(map(float, browser.texts("#grades td:nth-child(6)"))) == pytest.approx(
        sorted(overlap), abs=0.006
    )
    assert browser.texts("#bundle-title") == ["Along UF_L (left uncinate fasciculus)"]
    link = browser.find("#scans a[href^=sub-01]")[0].get_attribute("href")
    assert link.startswith(f"{(demo_results / 'sub-01.html').as_uri()}#scan=ses-")
    methods = browser.texts("#methods")[0]
    assert ("FIESTA" in methods, "effect of group" in methods, "SIFT" in methods) == (
        True,
        True,
        False,
    )
    tools = table(demo_results / "group/tool_comparison.tsv").query(
        "stage == 'labelled' and measure == 'dice_within' and labeler == 'template'"
    )
    assert browser.texts("#tools th")[1:3] == ["template", "fiesta"]
    shown = float(browser.texts("#tools td")[1].split(" ± ")[0])
    assert shown == pytest.approx(tools["estimate"].item(), abs=0.006)
    for chart in ("similarity", "sampling"):  # each is drawn once it is in sight
        browser.centre(f"#{chart}")
        browser.wait_for(f"#{chart}.js-plotly-plot")
    assert browser.texts("#shape-tests") == ["This is the first stage."]
    assert_turns(browser)
    assert len(browser.find(".save")) == len(browser.find(".js-plotly-plot"))
    assert_quiet(browser)


def test_grades_and_sample_sizes_follow_the_chosen_scalar(browser, demo_results):
    browser.open(demo_results / "group.html")
    view = "labeler == 'template' and stage == 'cleaned'"
    iccs, sizes = (
        table(demo_results / f"group/{name}.tsv").query(view).set_index(["measure", "bundle"])
        for name in ("reliability", "sample_size")
    )
    for scalar in ("md", "fa"):
        browser.choose(labeler="template", stage="cleaned", scalar=scalar)
        assert browser.texts("#grades th")[2] == f"ICC of {scalar.upper()}"
        names = [text.split()[0] for text in browser.texts("#grades td:first-child")]
        shown = list(map(float, browser.texts("#grades td:nth-child(3)")))
        expected = iccs["estimate"][f"icc_a1_{scalar}"][names].tolist()
        assert shown == pytest.approx(expected, abs=0.006)
        cells = browser.texts("#grades td:nth-child(8)")
        needed = [int(text.split()[0].replace(",", "")) for text in cells]
        assert needed == sizes["n_per_group"][scalar][names].tolist()
        (needed,) = (own for own in browser.texts("#overview li") if own.startswith("People need"))
        assert needed.endswith(f"bundle's {scalar.upper()}.")
    assert_quiet(browser)


def test_a_chart_is_saved_and_a_finding_leads_to_its_figure(browser, tmp_path, rng):
    stats = Stats(tmp_path, rng)
    people, fa = stats.draw(20)
    fa[people["group"] == "patient", 1, 4:7] -= 0.1
    browser.open(stats("--test", "group").out / "group.html")
    link = browser.find("#stretches a")[0].get_attribute("href")
    assert link == (stats.out / stats["findings"]["figure"][0]).as_uri()
    assert browser.texts("#overview li")[0].startswith("Test of group: significant along CST")
    browser.download_to(tmp_path)
    browser.centre("#profiles-figure .save").click()
    saved = browser.downloaded(tmp_path / "profiles_n-a_CST_fa.svg").read_text()
    assert saved.startswith("<svg") and ">patient</text>" in saved
    assert_quiet(browser)


def test_marks_survive_a_reload_and_exclude_just_those(browser, study, tmp_path):
    for label in "abcdef":
        lines = study.draw()
        study.add(f"sub-{label}", lines[38:] if label == "e" else lines)
    study.run("--no-clean")
    browser.download_to(tmp_path)
    browser.open(study.out / "group.html")
    assert browser.texts("#cohort b")[0] == browser.texts("#scans td")[0] == "sub-e"
    browser.find("#reason")[0].send_keys(reason := '=1+1 <b>"thin"</b>')
    browser.centre("#cohort .tile button").click()
    browser.find("#reason")[0].clear()
    browser.find("#cohort .tile")[browser.texts("#cohort b").index("sub-b")].send_keys("s")
    browser.open(study.out / "group.html")
    assert len(browser.find("#cohort .marked")) == 2
    browser.centre("#download-marks").click()
    marks = browser.downloaded(tmp_path / "exclude.tsv")

    assert study.group("--exclude", marks).code == 0
    everything = {(f"sub-{label}", name) for label in "abcdef" for name in helpers.SMALL_BUNDLES}
    left = everything - set(
        study.table("bundles")[["participant_id", "bundle"]].itertuples(index=False, name=None)
    )
    assert left == {("sub-e", "AF_L"), ("sub-b", "AF_L"), ("sub-b", "CST_R")}
    browser.open(study.out / "group.html")
    assert browser.texts("#excluded td:last-child") == [reason, "looks wrong"]
    browser.centre("#marks button").click()
    assert browser.texts("#mark-count") == ["1 marked"]
    browser.open(study.out / "sub-e.html")
    assert browser.texts("#glance .tag") == ["found", "absent"]  # what was found leads
    browser.find("#load-marks")[0].send_keys(str(marks))
    browser.wait_for("#glance .marked")
    assert browser.find("#marks input")[-1].get_attribute("value") == reason
    assert_quiet(browser)


def test_the_view_and_the_marks_are_what_the_page_says(browser, study, tmp_path):
    for stem in ("sub-a_ses-1", "sub-a_ses-2", "sub-b_ses-1"):
        study.add(stem)
    study.run("--no-fill")
    browser.open(study.out / "group.html")
    browser.find("#bundle")[0].send_keys("N")
    browser.choose(stage="labelled")
    browser.centre("#mark-count").click()
    browser.centre("#scans a").click()
    browser.wait_for("#glance .tile")
    browser.driver.back()
    for _ in range(2):
        browser.wait_for("#cohort .tile")
        assert browser.texts("#cohort-title")[0].startswith("CST_R")
        assert browser.texts("#grades .chosen td")[0].startswith("CST_R")
        assert "--stage labelled" in browser.find("#stage-note")[0].text
        browser.driver.refresh()

    def load(path, text=None):
        text and path.write_text(text)
        browser.find("#load-marks")[0].send_keys(str(path))

    load(study.out / "group/scans.tsv")
    browser.wait_for("#mark-note:not(:empty)")
    assert "no table of marks" in browser.texts("#mark-note")[0]
    load(tmp_path / "whole.tsv", "participant_id\tbundle\treason\na\tCST_R\tthin\n")
    browser.wait_for("#cohort .marked")
    load(tmp_path / "other.tsv", "participant_id\nb\nz\n")
    browser.wait_for("#mark-note:not(:empty)")
    assert sorted(browser.texts("#cohort .marked b")) == ["sub-a ses-1", "sub-a ses-2"]

    def tile(name):
        return browser.find("#cohort .tile")[browser.texts("#cohort b").index(name)]

    tile("sub-a ses-1").send_keys("b")
    assert browser.texts("#cohort .marked b") == ["sub-a ses-2"]
    tile("sub-b ses-1").send_keys("b")
    browser.find("#reason")[0].send_keys("late")
    browser.centre("#marks input").send_keys("!")
    browser.driver.refresh()
    browser.wait_for("#marks input")
    assert [own.get_attribute("value") for own in browser.find("#marks input")] == ["thin!", "late"]
    assert_quiet(browser)


def test_the_pages_of_other_tools_profiles_draw_curves_and_forests(browser, tmp_path, rng):
    stats, summaries = Stats(tmp_path, rng), []
    for _ in range(2):
        stats.draw(20)[0]["age"] = np.arange(20)
        summaries.append(stats("--test", "group", "--smooth", "age").out)
    browser.open(stats.out / "group.html")
    assert browser.texts("#curve .legendtext") == ["control", "patient"]
    assert browser.texts("#effect .legendtext") == ["group[patient - control]"]
    browser.open(stats.on(None, "--meta", *summaries).out / "meta.html")
    assert sorted(browser.texts("#forest .ytick")) == [
        "Sites in general",
        "These sites",
        "out0 (20)",
        "out1 (20)",
    ]
    assert_quiet(browser)


def test_a_person_is_drawn_over_the_controls_beside_tests_of_asymmetry(browser, tmp_path, rng):
    stats = Stats(tmp_path, rng)
    people, fa = stats.draw(44)
    people["arm"] = np.resize(list("abc"), 44)
    fa[7, 1, 3:6] -= 0.25
    nodes = stats.nodes().replace({"AF": "AF_L", "CST": "AF_R"})
    browser.open(stats("--controls", "group=control", nodes=nodes).out / "group.html")
    assert browser.texts("#person-title") == ["sub-7: AF_R"]
    assert sorted(browser.texts("#person-profile .legendtext")) == ["95% of controls", "sub-7"]
    browser.centre("#person-bundles tbody tr:last-child").click()
    assert browser.texts("#person-title") == ["sub-7: AF_L"]
    browser.open(stats("--asymmetry", "--test", "arm", nodes=nodes).out / "group.html")
    assert browser.texts("#effect .legendtext") == ["arm[b - a]", "arm[c - a]"]
    assert browser.texts("#omnibus-tests td")[:3] == ["AF_L - AF_R", "fa", "arm"]
    assert_quiet(browser)


def test_users_names_stay_text_and_pages_come_from_the_outputs_alone(browser, study, tmp_path):
    name = '<img src=x onerror="boom()"><b>&amp;{{7}}<!--<script>'
    study.atlas = shutil.copytree(study.atlas, tmp_path / "atlas")
    (study.atlas / "AF_L.tck").rename(study.atlas / f"{name}.tck")
    study.add("sub-a")
    study.add("sub-b", [])
    assert (study.participant().code, study.group().code) == (1, 0)
    for path in (study.bids, study.atlas, study.out / "logs/work"):
        shutil.rmtree(path)
    for page in study.out.glob("*.html"):
        page.unlink()
    for level in ("participant", "group"):
        assert helpers.tractrel(study.bids, study.out, level, "--reports-only").code == 0
    assert "holds no usable streamline" in (study.out / "sub-b.html").read_text()
    for page, cells in (("sub-a.html", "#counts td"), ("group.html", "#grades td")):
        browser.open(study.out / page)
        browser.choose(bundle=name)
        assert name in browser.texts(cells)
        assert not browser.find("img[src=x]")
        assert_quiet(browser)
    browser.driver.print_page()  # which draws the charts that are out of sight
    assert name in browser.texts("#similarity .ytick")
    assert browser.texts("#scans td")[0] == "sub-b"
