"""A person's page in a browser: the bundles on the brain, and that it shows what it says."""

import json
import re
import shutil

import numpy as np
import pytest
from selenium.webdriver import ActionChains
from selenium.webdriver.common.actions.wheel_input import ScrollOrigin

from tests import helpers
from tests.helpers import MNI, table
from tractrel.demo.anatomy import COURSES, draw_bundle
from tractrel.derivatives.records import read_records, seal_of
from tractrel.geometry.volume import Grid, Volume
from tractrel.io.files import write_json
from tractrel.io.images import read_volume, write_volume
from tractrel.reports.participant import write_participant_page

LESION_MM = [40, -30, 30]
# In NiiVue's axial slice, or the third flat one: where the pixels of the lesion and of AF_L lie.
SIDES_OF_COLOURS = """
const holder = byId(arguments[0]);
await holder.viewer?.drawScene();
const source = holder.lastChild;
const [left, share] = holder.viewer ? [PANELS[1].position[0], PANELS[1].position[2]] : [0, 1];
const { width, height } = source;
const pen = Object.assign(element("canvas"), { width, height }).getContext("2d");
pen.drawImage(source, 0, 0);
const { data, width: across } = pen.getImageData(left * width, 0, share * width, height);
const places = { red: [], blue: [] };
for (let at = 0; at < data.length; at += 4) {
  const [r, g, b] = data.slice(at, at + 3);
  const own = r > g + 60 && r > b + 60 ? "red" : b > r + 60 ? "blue" : null;
  places[own]?.push(((at / 4) % across) / across);
}
return [median(places.red), median(places.blue)];
"""


@pytest.fixture(scope="module")
def person(tmp_path_factory, small_atlas):
    """A visit with a lesion on the right and strays, one that lacks CST_R, and one that fails."""
    study = helpers.SmallStudy(tmp_path_factory.mktemp("person"), small_atlas)
    path = study.add("sub-a_ses-1", study.draw(300))
    grid = Grid.around(np.array([[-78, -110, -70], [78, 76, 86]]), 2)
    inside = (np.linalg.norm(grid.centres() - LESION_MM, axis=1) < 16).reshape(grid.shape)
    mask = path.with_name(f"sub-a_ses-1_space-{MNI}_label-lesion_roi.nii.gz")
    write_volume(mask, Volume(inside, grid.affine))
    study.add("sub-a_ses-2", draw_bundle(COURSES["AF_L"], 40, np.random.default_rng(0)))
    study.add("sub-a_ses-3", [])
    assert study.participant("--no-fill").code == 1
    return study


def visit(browser, page, **choices):
    browser.driver.get("about:blank")
    address = "&".join(f"{name}={value}" for name, value in choices.items())
    browser.driver.get(f"{page.as_uri()}#{address}")
    browser.wait_for("body[data-ready]")


def run(browser, script, *arguments):
    return browser.driver.execute_script(script, *arguments)


def drawn(browser, viewer):
    """The names of what NiiVue holds, once it has caught up."""
    browser.centre(f"#{viewer}")
    browser.wait_for(f"#{viewer}[aria-busy=false]")
    return run(browser, f"return byId('{viewer}').viewer.meshes.map(({{ name }}) => name)")


def results(study, session, kind):
    return table(next(study.out.glob(f"sub-a/{session}/dwi/*_{kind}.tsv")))


def assert_quiet(browser):
    browser.raise_errors()
    assert browser.network_requests() == []


def test_a_bundle_lies_on_the_anatomy_and_a_click_shows_a_node(webgl_browser, person, tmp_path):
    browser = webgl_browser
    page = shutil.copy(person.out / "sub-a.html", tmp_path / "alone.html")
    visit(browser, page, scan="ses-1")
    assert drawn(browser, "brain") == ["AF_L", "CST_R"]
    browser.centre("#brain-key button").click()
    assert len(drawn(browser, "sides")) == 1
    lesion, arcuate = run(browser, SIDES_OF_COLOURS, "sides")
    assert arcuate < 0.45 and lesion > 0.55

    chart = browser.centre("#profile .nsewdrag")
    offset = round(chart.size["width"] * (80 / 99 - 0.5))
    ActionChains(browser.driver).move_to_element_with_offset(chart, offset, 0).pause(
        0.5
    ).click().perform()
    browser.wait_for("#place:not(:empty)")
    assert "node=80" in browser.driver.current_url
    assert drawn(browser, "sides")[-1] == "node 80"
    x, y, z, _ = run(
        browser, "const { viewer: v } = byId('sides'); return [...v.frac2mm(v.scene.crosshairPos)]"
    )
    said = re.search(r"Node 80, in white, lies around \((.*)\)", browser.texts("#place")[0])[1]
    assert [x, y, z] == pytest.approx(json.loads(f"[{said}]"), abs=0.51)
    # The map is a ramp, so the node's value tells where its points were.
    profile = results(person, "ses-1", "profiles").query("stage == 'cleaned' and bundle == 'AF_L'")
    assert 0.5 + y / 500 + z / 400 == pytest.approx(profile["mean"].iloc[80], abs=0.004)
    plotted = run(browser, "return byId('profile').data[0].y")
    assert plotted == pytest.approx(profile["mean"].tolist(), abs=1e-5)

    camera = "const { scene } = byId('sides').viewer; return [scene.renderAzimuth, scene.volScaleMultiplier]"  # noqa: E501
    view, (azimuth, size) = browser.centre("#sides"), run(browser, camera)
    actions = ActionChains(browser.driver).move_to_element_with_offset(view, -300, 0)
    actions.click_and_hold().move_by_offset(40, 0).move_by_offset(40, 0).release()
    actions.scroll_from_origin(ScrollOrigin.from_element(view, -300, 0), 0, 100).perform()
    turned, zoomed = run(browser, camera)
    assert turned != azimuth and zoomed == size
    assert_quiet(browser)


def test_a_t1w_can_take_the_place_of_the_fa_where_a_scan_has_one(webgl_browser, person, tmp_path):
    browser = webgl_browser
    out = shutil.copytree(person.out, tmp_path / "out", ignore=shutil.ignore_patterns("work"))
    record = read_records(out)[0]
    fa, name = read_volume(record.file("registered")), "sub-a_ses-1_t1w.nii.gz"
    write_volume(record.path.with_name(name), fa.with_data(fa.data[:, ::-1]))
    content = record.content | {"Outputs": record.outputs | {"registered_t1w": name}}
    write_json(record.path, content | {"Seal": seal_of(content)})
    page = write_participant_page(out, "a")
    greys, shown = "return [...byId('sides').viewer.volumes[0].img.slice(200000, 220000)]", {}
    visit(browser, page, scan="ses-1", bundle="AF_L", image="T1w")
    for image in ("T1w", "FA"):
        drawn(browser, "sides")
        shown[image] = run(browser, greys)
        assert f"own {image};" in browser.texts(".backdrop")[0]
        browser.choose(image="FA")
    assert shown["T1w"] != shown["FA"]
    browser.choose(image="T1w", scan="ses-2")
    assert "own FA;" in browser.texts(".backdrop")[0]
    assert not browser.find("#image")[0].is_displayed()
    assert_quiet(browser)


def test_without_webgl2_flat_slices_show_the_same(browser, person):
    visit(browser, person.out / "sub-a.html", scan="ses-1", bundle="AF_L", node=50)
    browser.wait_for("#sides.flat[aria-busy=false]")
    lesion, arcuate = run(browser, SIDES_OF_COLOURS, "sides")
    assert arcuate < 0.45 and lesion > 0.55
    assert "no WebGL2" in browser.texts(".backdrop")[0]
    assert browser.texts("#place")[0].startswith("Node 50, in white")
    assert_quiet(browser)


def test_the_view_and_a_mark_outlast_a_reload(browser, person, tmp_path):
    visit(browser, person.out / "sub-a.html")
    assert browser.texts("#bundle-title")[0].endswith("in ses-2")
    browser.centre("#summaries button").click()
    browser.choose(bundle="CST_R", node="7")
    browser.centre("#bundle-mark button").click()
    browser.driver.refresh()
    browser.wait_for("body[data-ready]")
    assert browser.texts("#bundle-title") == ["CST_R (right corticospinal tract) in ses-1"]
    assert browser.texts("#place")[0].startswith("Node 7")
    assert browser.texts("#bundle-mark")[0].startswith("Marked: looks wrong")
    assert browser.texts("#marks td")[:2] == ["sub-a ses-1", "CST_R"]
    link = browser.find("#study-link")[0].get_attribute("href")
    assert link.startswith((person.out / "group.html").as_uri()) and "bundle=CST_R" in link

    (tmp_path / "other.tsv").write_text("participant_id\nsub-z\n")
    browser.find("#load-marks")[0].send_keys(str(tmp_path / "other.tsv"))
    browser.wait_for("#mark-note:not(:empty)")
    assert browser.texts("#mark-count") == ["1 marked"]
    assert_quiet(browser)


def test_a_failed_scan_an_absent_bundle_and_an_empty_filter_say_so(browser, person):
    visit(browser, person.out / "sub-a.html", scan="ses-2", bundle="CST_R", verdicts="doubtful")
    assert browser.texts("main > .problem")[0].startswith("sub-a_ses-3 is failed")
    assert browser.texts("#missing > *") == ["Major bundles found: 1 of 2.", "absent", "CST_R"]
    assert browser.texts("#key > span") == ["no streamlines; the line is the atlas's course"]
    assert browser.texts("#glance") == ["No bundle is doubtful."]
    failed = person.record("sub-a_ses-2")["Steps"]["register"]["Failed"]
    assert browser.find("#poor-registration")[0].is_displayed() == failed

    # ses-1 has a map of this bundle, which comes to stand beside another chart.
    browser.choose(scan="ses-1")
    widths = run(
        browser,
        "return [...document.querySelectorAll('.js-plotly-plot')].filter((c) => c.clientWidth)"
        ".map((c) => c.querySelector('.main-svg').clientWidth - c.clientWidth)",
    )
    assert widths == pytest.approx([0, 0, 0], abs=1)
    assert_quiet(browser)


def test_the_top_says_what_is_usable_and_a_bundle_may_lack_a_verdict(browser, study):
    fa = helpers.ramp_image()
    study.add("sub-a_ses-1")
    study.add("sub-a_ses-2", fa=helpers.moved(fa.with_data(fa.data[..., 10:]), (0, 0, 60)))
    study.add("sub-a_ses-3")
    quick = ("--no-clean", "--session-label")
    assert study.participant(*quick, 1, 2, "--trust", "registration", "alignment").code == 0
    study.defaults = ("--track-bundles", "never")  # so that the ramp fails its registration
    assert study.participant(*quick, 3).code == 0

    def top():
        return [each.text for each in browser.find(".checks p") if each.is_displayed()]

    browser.open(study.out / "sub-a.html")
    assert top()[0].startswith("unusable sub-a_ses-3")
    assert top()[1].startswith("Left out. The registration seems")
    browser.choose(scan="ses-1")
    assert top()[0].startswith("usable sub-a_ses-1")
    browser.choose(scan="ses-2", bundle="CST_R", verdicts="n/a")
    assert top()[0].startswith("partly usable")
    assert "leaves out part of CST_R" in top()[1]
    assert browser.texts("#missing > *") == ["Major bundles found: 1 of 2.", "n/a", "CST_R"]
    assert browser.texts("#verdict .tag") == browser.texts("#glance .tag") == ["n/a"]
    assert_quiet(browser)


def test_each_stage_draws_its_own_streamlines(webgl_browser, person):
    browser = webgl_browser
    rows = results(person, "ses-1", "bundles").query("bundle == 'AF_L'")
    labelled, cleaned = rows["streamline_count"]
    visit(browser, person.out / "sub-a.html", scan="ses-1", stage="cleaned", bundle="AF_L")
    assert drawn(browser, "sides") == [f"{cleaned} kept"]
    browser.choose(stage="labelled")
    assert drawn(browser, "sides")[0] == f"{cleaned} kept"
    assert browser.texts("#key > span")[1] == f"{labelled - cleaned} removed"
    kept, removed = map(int, re.findall(r"\d+", browser.texts("#drawn")[0]))
    assert removed == pytest.approx((labelled - cleaned) * kept / cleaned, abs=1)
    dots = run(browser, "return byId('embedding').data.flatMap(({ x }) => x).length")
    assert browser.texts("#dots") == [f"each of its {dots}"]
    assert_quiet(browser)


def test_two_labelers_each_show_their_own_results(webgl_browser, demo_results):
    browser = webgl_browser
    visit(browser, demo_results / "sub-01.html", scan="ses-2", bundle="CST_R")
    rows = table(demo_results / "group/bundles.tsv").query(
        "participant_id == 'sub-01' and session_id == 'ses-2' and stage == 'cleaned'"
    )
    for labeler in ("fiesta", "template"):
        counts = rows[rows["labeler"] == labeler].set_index("bundle")["streamline_count"]
        browser.choose(labeler=labeler)
        assert drawn(browser, "sides") == [f"{counts['CST_R']} kept"]
    assert browser.texts("#bundle-title") == ["CST_R (right corticospinal tract) in ses-2"]
    assert len(browser.find("#glance .tile")) == 12
    assert browser.texts("#key > span")[0] == f"{counts['CST_R']} kept"
    browser.choose(stage="filled")
    assert browser.texts("#key > span")[0].endswith(" generated")
    browser.centre("#counts th:nth-child(3)").click()
    assert list(map(int, browser.texts("#counts td:nth-child(3)"))) == sorted(counts)
    assert_quiet(browser)


def test_thin_bundles_that_were_not_found_are_folded_away(browser, study, tmp_path):
    study.atlas = shutil.copytree(study.atlas, tmp_path / "atlas")
    (study.atlas / "CST_R.tck").rename(study.atlas / "CNIV_R.tck")
    study.add("sub-a", draw_bundle(COURSES["AF_L"], 40, np.random.default_rng(0)))
    assert study.participant("--no-clean").code == 0
    browser.open(study.out / "sub-a.html")
    assert browser.texts("#missing") == ["Major bundles found: 1 of 1."]
    assert browser.texts(".tile b") == ["left arcuate fasciculus"]
    browser.centre("#thin summary").click()
    browser.wait_for("#thin .tile")
    assert browser.texts("#thin .tile b") == ["right trochlear nerve"]
    assert_quiet(browser)
