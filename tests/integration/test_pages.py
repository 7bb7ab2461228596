import shutil

import numpy as np
import pytest
from PIL import Image
from selenium.webdriver import ActionChains
from selenium.webdriver.common.keys import Keys

from tests import helpers
from tests.browser import rgb_of
from tests.helpers import table
from tests.stats_tool import Stats
from tractrel.derivatives.records import read_records, seal_of
from tractrel.io.files import write_json
from tractrel.reports.participant import write_participant_page


@pytest.fixture(scope="module")
def visits(tmp_path_factory, small_atlas):
    """Four people, scanned twice. One scan lacks CST_R, one moved, and a ninth fails."""
    study = helpers.SmallStudy(tmp_path_factory.mktemp("visits"), small_atlas)
    fa, rng = helpers.ramp_image(), np.random.default_rng(0)
    for person, level in zip("abcd", (0, 0.03, 0.06, 0.09), strict=True):
        for stem in (f"sub-{person}_ses-1", f"sub-{person}_ses-2"):
            lines = study.draw()[: 40 if stem == "sub-b_ses-2" else None]
            study.add(stem, lines, fa.with_data(fa.data + level + rng.normal(0, 0.005)))
    study.add("sub-d_ses-3", [])
    assert study.participant("--no-fill").code == 1
    record = read_records(study.out, "c")[0]
    record.content["Steps"].setdefault("reconstruct", {})["MotionMm"] = 5.8
    write_json(record.path, record.content | {"Seal": seal_of(record.content)})
    write_participant_page(study.out, "c")
    assert study.group().code == 0
    return study


def turn(browser, across):
    view = browser.centre("#turnable")
    browser.wait_for("#turnable canvas")
    before = browser.run("return byId('turnable').camera.eye")
    actions = ActionChains(browser.driver).click_and_hold(view)
    actions.move_by_offset(across, 10).move_by_offset(across, 10).release().perform()
    assert browser.run("return byId('turnable').camera.eye") != before


def shape_of_bundle(pixels):
    """Where the bundle's blue-grey is, in a coarse grid."""
    red, _, blue = pixels.transpose(2, 0, 1)
    return np.asarray(Image.fromarray(np.uint8(255 * (blue > red + 20))).resize((24, 18))).ravel()


def test_a_saved_3d_view_is_the_one_on_screen(webgl_browser, visits, tmp_path):
    browser = webgl_browser
    browser.download_to(tmp_path)
    browser.open(visits.out / "group.html", bundle="AF_L")
    turn(browser, 5)
    before = shape_of_bundle(browser.pixels("#turnable"))
    browser.choose(stage="labelled")
    for _ in range(4):  # how far a drag turns it depends on the frames that a busy machine draws
        turn(browser, 30)
        on_screen = browser.pixels("#turnable")
        if np.corrcoef(shape_of_bundle(on_screen), before)[0, 1] < 0.6:
            break
    browser.centre("#turnable-figure .save").click()
    saved = rgb_of(browser.downloaded(tmp_path / "turnable_AF_L_fa_template_cleaned.png"))
    saved = shape_of_bundle(saved[-3 * len(on_screen) :])  # without its title
    assert np.corrcoef(saved, shape_of_bundle(on_screen))[0, 1] > 0.9
    assert np.corrcoef(saved, before)[0, 1] < 0.7
    browser.assert_sound()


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
    assert browser.texts("#bundle-title") == ["Along UF_L (left uncinate fasciculus)"]
    link = browser.find("#scans a[href^=sub-01]")[0].get_attribute("href")
    view = "labeler=template&stage=labelled&bundle=UF_L&scalar=fa"
    assert link.startswith(f"{(demo_results / 'sub-01.html').as_uri()}#{view}&scan=ses-")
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
    assert len(browser.find(".save")) == len(browser.find(".js-plotly-plot"))
    browser.assert_sound()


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
        assert browser.texts("#reliable li")[2].endswith(f"bundle's {scalar.upper()}.")
    browser.assert_sound()


def test_a_chart_is_saved_and_a_finding_leads_to_its_figure(browser, tmp_path, rng):
    stats = Stats(tmp_path, rng)
    people, fa = stats.draw(20)
    fa[people["group"] == "patient", 1, 4:7] -= 0.1
    browser.open(stats("--test", "group").out / "group.html")
    link = browser.find("#stretches a")[0].get_attribute("href")
    assert link == (stats.out / stats["findings"]["figure"][0]).as_uri()
    assert browser.texts("#found li")[0].startswith("Test of group: significant along CST")
    browser.choose(bundle="AF")
    browser.follow("#found", "CST")
    assert browser.texts("#bundle-title") == ["Along CST"] and browser.is_in_sight("#bundle-title")
    browser.download_to(tmp_path)
    browser.centre("#profiles-figure .save").click()
    saved = browser.downloaded(tmp_path / "profiles_CST_fa_group_clusters-TFCE.svg").read_text()
    assert saved.startswith("<svg") and ">patient</text>" in saved
    assert "CST · fa · group · clusters (TFCE)" in saved
    browser.assert_sound()


def test_marks_survive_a_reload_and_exclude_just_those(browser, study, tmp_path):
    for label in "abcdef":
        lines = study.draw()
        study.add(f"sub-{label}", lines[38:] if label == "e" else lines)
    study.run("--no-clean")
    browser.download_to(tmp_path)
    browser.open(study.out / "group.html")
    assert browser.texts("#cohort b")[0] == browser.texts("#scans td")[0] == "sub-e"
    browser.centre("#cohort .tile button").click()
    browser.find("#cohort input")[0].send_keys(reason := '=1+1 <b>"thin"</b>')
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
    browser.assert_sound()


def test_the_first_screen_says_what_the_tables_do(browser, visits):
    browser.open(visits.out / "group.html", bundle="AF_L")
    assert browser.texts("#concerns li")[:2] == [
        "Without results: sub-d ses-3 (failed).",
        "1 absent bundle in all: not measured.",
    ]
    change = visits.table("reliability", stage="cleaned", measure="sdc_fa")["estimate"]
    people = visits.table("sample_size", stage="cleaned", measure="fa")["n_paired"]
    _, detectable, needed, *_ = browser.texts("#reliable li")
    assert f"{change.median():#.2g} in a typical bundle's FA" in detectable
    assert "scanned before and after" in needed
    browser.follow("#reliable", "Smallest detectable change")
    assert browser.is_in_sight("#change")
    shown = [
        [float(text.split()[0]) for text in browser.texts(f"#change td:nth-child({place})")]
        for place in (2, 3)
    ]
    assert shown == [pytest.approx(change.tolist(), rel=0.006), people.tolist()]

    cells = np.reshape(browser.texts("#scans td"), (9, -1))
    counts = {name: list(own) for name, _, *own in cells[:, :5].tolist()}
    for scan in visits.table("scans", state="done").itertuples():
        expected = [f"{count:.0f}" for count in (scan.n_found, scan.n_doubtful, scan.n_absent)]
        assert counts[f"{scan.participant_id} {scan.session_id}"] == expected
    browser.assert_sound()
    browser.follow("#scans", "CST_R")
    browser.wait_for("#glance .tile")
    assert browser.texts("#bundle-title") == ["CST_R (right corticospinal tract) in ses-2"]
    assert browser.is_in_sight("#bundle-title")
    assert browser.texts("#summaries button")[1] == "ses-2: 1 found, 0 doubtful, 1 absent"
    browser.assert_sound()


def test_large_motion_is_on_both_first_screens(browser, visits):
    browser.open(visits.out / "group.html")
    assert "sub-c ses-1 (moved 5.8 mm" in browser.texts("#concerns li")[-1]
    browser.follow("#scans", "moved 5.8 mm")
    browser.wait_for("#glance .tile")
    assert browser.is_in_sight("#series") and "5.8 mm" in browser.texts("#series-summary")[0]
    assert browser.texts("#motion p")[0] == "large Up to 5.8 mm."
    browser.assert_sound()


def test_a_saved_chart_names_what_it_holds(browser, visits, tmp_path):
    browser.download_to(tmp_path)
    for page, chart, name, title in (
        # The study's profiles are of the tested stage, whichever is chosen.
        ("group", "profiles", "AF_L_fa_template_cleaned", "AF_L · fa · template · cleaned"),
        ("sub-a", "profile", "sub-a-ses-1_AF_L_fa_template_labelled", "sub-a ses-1 · AF_L · fa"),
    ):
        browser.open(visits.out / f"{page}.html", scan="ses-1", bundle="AF_L", stage="labelled")
        browser.centre(f"#{chart}-figure .save").click()
        assert title in browser.downloaded(tmp_path / f"{chart}_{name}.svg").read_text()
    browser.assert_sound()


def test_the_methods_are_copied_with_titles_and_dois(browser, visits):
    browser.open(visits.out / "group.html")
    browser.run("navigator.clipboard.writeText = async (text) => (window.pasted = text)")
    browser.centre("#copy-methods").click()
    browser.wait_for("#copied:not(:empty)")
    pasted = browser.run("return pasted")
    assert pasted.startswith("Bundles were found with tractrel")
    assert "Standard errors" in pasted and "residuals" not in pasted  # the maps were given
    assert "Koo and Li 2016. A guideline" in pasted
    assert "https://doi.org/10.1016/j.jcm.2016.02.012" in pasted


def test_keys_work_the_tables_and_a_way_back_keeps_the_view(browser, visits):
    browser.open(visits.out / "group.html", bundle="AF_L", stage="labelled")
    browser.find("#bundle")[0].send_keys("N")
    assert browser.texts("#cohort-title")[0].startswith("AF_L")
    browser.find("#grades tbody tr")[
        browser.texts("#grades td:first-child").index("CST_R (right corticospinal tract)")
    ].send_keys(Keys.ENTER)
    assert browser.texts("#bundle-title")[0].startswith("Along CST_R")
    browser.find("#scans th")[0].send_keys(Keys.ENTER)
    browser.driver.switch_to.active_element.send_keys(Keys.ENTER)
    order = browser.texts("#scans td:first-child")
    assert order == sorted(order, reverse=True)

    browser.follow("#scans", "sub-a ses-1")
    browser.wait_for("#glance .tile")
    assert browser.is_in_sight("#usability")
    browser.driver.back()
    browser.wait_for("#cohort .tile")
    assert browser.texts("#scans td:first-child") == order and browser.is_in_sight(
        "#scans-figure figcaption"
    )
    browser.driver.forward()
    browser.wait_for("#glance .tile")
    browser.follow("#study-link", "The study's page")
    browser.wait_for("#cohort .tile")
    assert browser.run("return ['bundle', 'stage'].map(chosen)") == ["CST_R", "labelled"]
    browser.assert_sound()


def test_the_view_and_the_marks_are_what_the_page_says(browser, visits, tmp_path):
    study = visits
    browser.open(study.out / "group.html", bundle="AF_L")
    browser.find("#cohort .tile")[0].send_keys("N")
    browser.choose(stage="labelled")
    browser.centre("#mark-count").click()
    assert browser.is_in_sight("#marks-title")
    browser.follow("#scans", "sub-a")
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
    load(tmp_path / "visit.tsv", "participant_id\tsession_id\nb\t3\n")
    browser.wait_until("byId('mark-note').textContent.includes('has no sub-b ses-3')")
    assert sorted(browser.texts("#cohort .marked b")) == ["sub-a ses-1", "sub-a ses-2"]

    def tile(name):
        return browser.find("#cohort .tile")[browser.texts("#cohort b").index(name)]

    tile("sub-a ses-1").send_keys("b")
    assert browser.texts("#cohort .marked b") == ["sub-a ses-2"]
    tile("sub-b ses-1").send_keys("b")
    tile("sub-b ses-1").send_keys("r")
    browser.driver.switch_to.active_element.send_keys("late", Keys.ENTER)
    tile("sub-c ses-1").send_keys("b")
    browser.centre("#marks input").send_keys("!")
    browser.driver.refresh()
    browser.wait_for("#marks input")
    reasons = [own.get_attribute("value") for own in browser.find("#marks input")]
    assert reasons == ["thin!", "late", ""]
    browser.assert_sound()


def test_the_pages_of_other_tools_profiles_draw_curves_and_forests(browser, tmp_path, rng):
    stats, summaries = Stats(tmp_path, rng), []
    for _ in range(2):
        stats.draw(20)[0]["age"] = np.arange(20)
        summaries.append(stats("--test", "group", "--smooth", "age").out)
    browser.open(stats.out / "group.html")
    assert browser.texts("#curve .legendtext") == ["control", "patient"]
    assert browser.texts("#effect .legendtext") == ["group[patient - control]"]
    browser.assert_sound()
    browser.open(stats.on(None, "--meta", *summaries).out / "meta.html")
    assert sorted(browser.texts("#forest .ytick")) == [
        "Sites in general",
        "These sites",
        "out0 (20)",
        "out1 (20)",
    ]
    browser.assert_sound()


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
    centiles = stats["person_means"].query("participant_id == 'sub-7'")["centile"]
    shown = sorted(map(float, browser.texts("#person-bundles td:last-child")))
    assert shown == pytest.approx(sorted(centiles), abs=0.06)
    browser.choose(person="sub-0")
    browser.follow("#found", "sub-7")
    assert browser.texts("#person-title")[0].startswith("sub-7")
    browser.assert_sound()
    browser.open(stats("--asymmetry", "--test", "arm", nodes=nodes).out / "group.html")
    assert browser.texts("#effect .legendtext") == ["arm[b - a]", "arm[c - a]"]
    assert browser.texts("#omnibus-tests td")[:3] == ["AF_L - AF_R", "fa", "arm"]
    browser.assert_sound()


def test_people_who_travel_between_sites_get_both_kinds_of_reliability(browser, tmp_path, rng):
    stats = Stats(tmp_path, rng)
    people, _ = stats.draw(12, visits=3)
    people["site"] = np.resize(["north", "north", "south"], 36)
    browser.open(stats().out / "group.html")
    assert browser.texts("#across-sites th")[1::3] == ["Same site: ICC", "Other site: ICC"]
    assert browser.texts("#across-sites td:first-child") == ["AF", "CST"]
    browser.assert_sound()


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
        browser.assert_sound()
    browser.driver.print_page()  # which draws the charts that are out of sight
    assert name in browser.texts("#similarity .ytick")
    assert browser.texts("#scans td")[0] == "sub-b"
