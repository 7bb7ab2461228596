import shutil

import pytest
from selenium.webdriver import ActionChains

from tests import helpers
from tests.browser import Browser
from tests.helpers import table


@pytest.fixture(scope="module")
def browser():
    opened = Browser()
    yield opened
    opened.driver.quit()


def assert_turns(browser):
    view, eye = (
        browser.centre("#turnable"),
        "return JSON.stringify(byId('turnable')._fullLayout.scene._scene.getCamera().eye)",
    )
    before = browser.driver.execute_script(eye)
    ActionChains(browser.driver).click_and_hold(view).move_by_offset(40, 10).move_by_offset(
        60, 10
    ).release().perform()
    assert browser.driver.execute_script(eye) != before


def assert_quiet(browser):
    browser.raise_errors()
    assert browser.network_requests() == []


def test_the_participant_page(browser, demo_results):
    browser.open(demo_results / "sub-01.html")
    browser.choose(scan="ses-2", labeler="template", stage="cleaned", bundle="CST_R")
    rows = table(demo_results / "group/bundles.tsv").query(
        "participant_id == 'sub-01' and session_id == 'ses-2' and labeler == 'template'"
    )
    counts = rows.query("stage == 'cleaned'").set_index("bundle")["streamline_count"]
    assert browser.texts("#bundle-title") == ["CST_R in ses-2"]
    assert browser.texts("#key > span")[0] == f"{counts['CST_R']} kept"
    browser.choose(stage="filled")
    assert browser.texts("#key > span")[0].endswith(" generated")
    browser.centre("#counts th:nth-child(3)").click()
    assert list(map(int, browser.texts("#counts td:nth-child(3)"))) == sorted(counts)
    assert_turns(browser)
    assert_quiet(browser)


def test_the_group_page(browser, demo_results):
    browser.open(demo_results / "group.html")
    browser.choose(stage="labelled", bundle="UF_L")
    browser.centre("#grades th:nth-child(6)").click()
    overlap = table(demo_results / "group/grades.tsv").query(
        "labeler == 'template' and stage == 'labelled'"
    )["wdsc_within"]
    assert list(map(float, browser.texts("#grades td:nth-child(6)"))) == pytest.approx(
        sorted(overlap), abs=0.006
    )
    assert browser.texts("#bundle-title") == ["Along UF_L"]
    assert (
        browser.find("#scans a")[0].get_attribute("href") == (demo_results / "sub-01.html").as_uri()
    )
    methods = browser.texts("#methods")[0]
    assert ("FIESTA" in methods, "effect of group" in methods, "SIFT" in methods) == (
        True,
        True,
        False,
    )
    assert_turns(browser)
    assert_quiet(browser)


def test_users_names_stay_text_and_pages_come_from_the_outputs_alone(browser, study, tmp_path):
    name = '<img src=x onerror="boom()"><b>&amp;{{7}}<!--<script>'
    study.atlas = shutil.copytree(study.atlas, tmp_path / "atlas")
    (study.atlas / "AF_L.tck").rename(study.atlas / f"{name}.tck")
    study.add("sub-a")
    study.add("sub-b", [])
    assert (study.participant().code, study.group().code) == (1, 0)
    for path in (study.bids, study.atlas, study.out / ".work"):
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
    assert name in browser.texts("#similarity .ytick")
    assert browser.texts("#scans td")[0] == "sub-b"
