"""A person's page in a browser: the bundles on the brain, and that it shows what it says."""

import json
import re
import shutil

import numpy as np
import pytest
from selenium.webdriver import ActionChains
from selenium.webdriver.common.actions.wheel_input import ScrollOrigin
from selenium.webdriver.common.keys import Keys

from tests import helpers
from tests.helpers import MNI, table
from tractrel.demo.anatomy import COURSES, draw_bundle
from tractrel.derivatives.records import read_records, seal_of
from tractrel.geometry.volume import Grid, Volume
from tractrel.io.files import write_json
from tractrel.io.images import read_volume, write_volume
from tractrel.reports.participant import write_participant_page

LESION_MM = [40, -30, 30]
LAYERS = "return byId('sides').viewer.view.layers.map(({ name }) => name)"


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


def drawn(browser, viewer):
    """The names of the layers in the turnable view, once it has caught up."""
    browser.centre(f"#{viewer}")
    browser.wait_for(f"#{viewer}-3d[aria-busy=false]")
    names = browser.run(f"return byId('{viewer}-3d').data.map(({{ name }}) => name)")
    return [name for name in dict.fromkeys(names) if name not in (None, "compass")]


def slice_of(viewer, axis):
    return f"#{viewer} .slice:nth-child({'xyz'.index(axis) + 2}) canvas"


def where_across(pixels):
    """The middle of the red lesion and of the blue bundle, as shares of the picture's width."""
    red, green, blue = pixels.transpose(2, 0, 1)
    masks = ((red > green + 60) & (red > blue + 60), blue > red + 60)
    return [np.median(np.nonzero(mask)[1]) / pixels.shape[1] for mask in masks]


def side_letters(pixels):
    """Reads the white letters at the upper left and right of a slice, by their strokes."""
    height, width, _ = pixels.shape
    band = pixels[round(0.1 * height) : round(0.18 * height)].min(axis=2) > 200
    letters = ""
    for patch in (band[:, : width // 7], band[:, -width // 7 :]):
        rows, columns = np.nonzero(patch)
        ink = patch[rows.min() : rows.max() + 1, columns.min() : columns.max() + 1]
        assert len(ink) >= 9, "too small to read"
        has_stem = ink[:, :2].any(axis=1).all()
        has_bowl, has_foot = ink[: len(ink) // 2, -3:].any(), ink[-2:, -3:].any()
        letters += {(1, 0, 1): "L", (1, 1, 1): "R", (1, 1, 0): "P"}.get(
            (has_stem, has_bowl, has_foot), "A"
        )
    return letters


def results(study, session, kind):
    return table(next(study.out.glob(f"sub-a/{session}/dwi/*_{kind}.tsv")))


def test_a_bundle_lies_on_the_anatomy_and_a_click_shows_a_node(webgl_browser, person, tmp_path):
    browser = webgl_browser
    page = shutil.copy(person.out / "sub-a.html", tmp_path / "alone.html")
    browser.open(page, scan="ses-1")
    assert drawn(browser, "brain") == ["AF_L", "CST_R"]
    browser.follow("#brain-key", "AF_L")
    assert len(drawn(browser, "sides")) == 1
    lesion, arcuate = where_across(browser.pixels(slice_of("sides", "z")))
    assert arcuate < 0.45 and lesion > 0.55

    chart = browser.centre("#profile .nsewdrag")
    offset = round(chart.size["width"] * (80 / 99 - 0.5))
    ActionChains(browser.driver).move_to_element_with_offset(chart, offset, 0).pause(
        0.5
    ).click().perform()
    browser.wait_for("#place:not(:empty)")
    assert "node=80" in browser.driver.current_url
    assert drawn(browser, "sides")[-1] == "node 80"
    x, y, z = browser.run("return byId('sides').viewer.camera.cut")
    said = re.search(r"Node 80, in white, lies around \((.*)\)", browser.texts("#place")[0])[1]
    assert [x, y, z] == pytest.approx(json.loads(f"[{said}]"), abs=0.51)
    # The map is a ramp, so the node's value tells where its points were.
    profile = results(person, "ses-1", "profiles").query("stage == 'cleaned' and bundle == 'AF_L'")
    assert 0.5 + y / 500 + z / 400 == pytest.approx(profile["mean"].iloc[80], abs=0.004)
    plotted = browser.run("return byId('profile').data[0].y")
    assert plotted == pytest.approx(profile["mean"].tolist(), abs=1e-5)

    assert f"Its FA is {profile['mean'].iloc[80]:.3f}" in browser.texts("#value")[0]

    camera = (
        "const { camera, layout } = byId('sides-3d'); return [camera.eye, layout.scene.aspectratio]"
    )
    view, (eye, size) = browser.centre("#sides-3d"), browser.run(camera)
    actions = ActionChains(browser.driver).move_to_element(view)
    actions.click_and_hold().move_by_offset(40, 0).move_by_offset(40, 0).release()
    actions.scroll_from_origin(ScrollOrigin.from_element(view), 0, 100).perform()
    turned, zoomed = browser.run(camera)
    assert turned != eye and zoomed == size

    browser.run(
        "window.lost = document.querySelector('#sides-3d canvas');"
        "lost.getContext('webgl').getExtension('WEBGL_lose_context').loseContext()"
    )
    browser.wait_until("!lost.isConnected && document.querySelector('#sides-3d canvas')")
    red, _, blue = browser.pixels("#sides-3d").transpose(2, 0, 1)
    assert (blue > red + 60).sum() > 200 and browser.run(camera)[0] == turned

    browser.as_on_paper()
    for viewer in ("brain", "sides"):
        assert np.ptp(browser.pixels(f"#{viewer} .for-paper"), axis=2).max() > 100  # colour
    browser.assert_sound()


def test_left_and_right_can_be_seen_on_the_slices_with_no_node_picked(browser, person):
    browser.open(person.out / "sub-a.html", scan="ses-1", bundle="AF_L")
    for viewer in ("brain", "sides"):
        for axis in "yz":
            assert side_letters(browser.pixels(slice_of(viewer, axis))) == "LR"
    lesion, arcuate = where_across(browser.pixels(slice_of("sides", "z")))
    assert arcuate < 0.45 and lesion > 0.55
    # Seen from the bundle's own side, as the turnable view is.
    assert side_letters(browser.pixels(slice_of("sides", "x"))) == "AP"
    browser.choose(bundle="CST_R")
    assert side_letters(browser.pixels(slice_of("sides", "x"))) == "PA"
    browser.assert_sound()


def test_slices_move_and_zoom_and_keep_their_place(browser, person):
    browser.open(person.out / "sub-a.html", scan="ses-1", bundle="AF_L")
    axial = browser.centre(slice_of("sides", "z"))
    to_lesion = round(axial.size["width"] * LESION_MM[0] / 165)
    ActionChains(browser.driver).move_to_element_with_offset(axial, to_lesion, 0).click().perform()
    zoom, *_, height = browser.find("#sides input")
    before = int(height.get_attribute("value"))
    height.send_keys(Keys.RIGHT)
    place = browser.texts("#sides output")[1:]
    x, y, z = (int(text.split()[2]) for text in place)
    assert [x, y, z] == pytest.approx([LESION_MM[0], -18, before + 1], abs=1) and z != before

    def lesion_area():
        red, green, _ = browser.pixels(slice_of("sides", "z")).transpose(2, 0, 1)
        return (red > green + 60).sum()

    area = lesion_area()
    zoom.send_keys(Keys.RIGHT, Keys.RIGHT)
    assert lesion_area() == pytest.approx(4 * area, rel=0.15)
    browser.choose(stage="labelled", scan="ses-2")
    assert browser.texts("#sides output")[1:] == place
    browser.assert_sound()


def test_a_t1w_can_take_the_place_of_the_fa_where_a_scan_has_one(browser, person, tmp_path):
    out = shutil.copytree(person.out, tmp_path / "out", ignore=shutil.ignore_patterns("work"))
    record = read_records(out)[0]
    fa, name = read_volume(record.file("registered")), "sub-a_ses-1_t1w.nii.gz"
    write_volume(record.path.with_name(name), fa.with_data(fa.data[:, ::-1]))
    content = record.content | {"Outputs": record.outputs | {"registered_t1w": name}}
    write_json(record.path, content | {"Seal": seal_of(content)})
    page = write_participant_page(out, "a")
    shown = {}
    browser.open(page, scan="ses-1", bundle="AF_L", image="T1w")
    for image in ("T1w", "FA"):
        shown[image] = browser.pixels(slice_of("sides", "z"))
        assert f"own {image};" in browser.texts(".backdrop")[0]
        browser.choose(image="FA")
    assert (shown["T1w"] != shown["FA"]).mean() > 0.1
    browser.choose(image="T1w", scan="ses-2")
    assert "own FA;" in browser.texts(".backdrop")[0]
    assert not browser.find("#image")[0].is_displayed()
    browser.assert_sound()


def test_without_webgl_flat_slices_show_the_same(browser, person):
    browser.open(person.out / "sub-a.html", scan="ses-1", bundle="AF_L", node=50)
    lesion, arcuate = where_across(browser.pixels(slice_of("sides", "z")))
    assert arcuate < 0.45 and lesion > 0.55
    assert "no WebGL" in browser.texts(".backdrop")[0]
    assert browser.texts("#place")[0].startswith("Node 50, in white")
    browser.assert_sound()


def test_the_view_and_a_mark_outlast_a_reload(browser, person, tmp_path):
    browser.open(person.out / "sub-a.html")
    assert browser.texts("#bundle-title")[0].endswith("in ses-2")
    browser.centre("#summaries button").click()
    browser.choose(bundle="CST_R", node="7")
    browser.centre("#bundle-mark button").click()
    browser.find("#bundle-mark input")[0].send_keys("thin")
    browser.driver.refresh()
    browser.wait_for("body[data-ready]")
    assert browser.texts("#bundle-title") == ["CST_R (right corticospinal tract) in ses-1"]
    assert browser.texts("#place")[0].startswith("Node 7")
    assert browser.find("#bundle-mark input")[0].get_attribute("value") == "thin"
    assert browser.texts("#marks td")[:2] == ["sub-a ses-1", "CST_R"]
    link = browser.find("#study-link a")[0].get_attribute("href")
    assert link.startswith((person.out / "group.html").as_uri()) and "bundle=CST_R" in link

    for place, (row, note) in enumerate(
        {
            "sub-z\tn/a\tn/a\tn/a": "1 mark of other people",
            "sub-a\tses-9\tn/a\tn/a": "has no sub-a ses-9",
            "sub-a\tses-1\t2\tn/a": "has no sub-a ses-1 run-2",
            "sub-a\tses-1\tn/a\tAF_X": "has no bundle AF_X",
        }.items()
    ):
        path = tmp_path / f"{place}.tsv"
        path.write_text(f"participant_id\tsession_id\trun\tbundle\n{row}\n")
        browser.run("byId('mark-note').textContent = ''")
        browser.find("#load-marks")[0].send_keys(str(path))
        browser.wait_for("#mark-note:not(:empty)")
        assert note in browser.texts("#mark-note")[0]
        assert browser.texts("#mark-count") == ["1 marked"]
    browser.centre("#mark-count").click()
    assert browser.is_in_sight("#marks-title")
    browser.assert_sound()


def test_a_failed_scan_an_absent_bundle_and_an_empty_filter_say_so(browser, person):
    browser.open(person.out / "sub-a.html", scan="ses-2", bundle="CST_R", verdicts="doubtful")
    assert browser.texts("main > .problem")[0].startswith("sub-a_ses-3 is failed")
    assert browser.texts("#missing > *") == ["Major bundles found: 1 of 2.", "absent", "CST_R"]
    assert browser.texts("#key > span") == ["no streamlines; the line is the atlas's course"]
    assert browser.texts("#glance") == ["No bundle is doubtful."]
    failed = person.record("sub-a_ses-2")["Steps"]["register"]["Failed"]
    assert browser.texts("#alignment .tag") == ["failed" if failed else "passed"]
    # The other visit's profile must not stand under this one's title.
    assert not browser.find("#profile")[0].is_displayed()
    assert browser.texts("#profile-caveat") == [
        "Not measured in ses-2, since the bundle is absent."
    ]

    # ses-1 has a map of this bundle, which comes to stand beside another chart.
    browser.choose(scan="ses-1")
    widths = browser.run(
        "return [...document.querySelectorAll('.js-plotly-plot')].filter((c) => c.clientWidth)"
        ".map((c) => c.querySelector('.main-svg').clientWidth - c.clientWidth)",
    )
    assert widths == pytest.approx([0, 0, 0], abs=1)
    browser.assert_sound()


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
        return [each.text for each in browser.find("#usability, #checks p") if each.is_displayed()]

    browser.open(study.out / "sub-a.html")
    assert top()[0].startswith("unusable sub-a_ses-3")
    assert top()[1].startswith("Left out. The registration seems")
    assert browser.texts("#alignment .tag") == ["failed"]
    browser.follow("#checks", "See the registration")
    assert browser.is_in_sight("#registration")
    browser.choose(scan="ses-1")
    assert top()[0].startswith("usable sub-a_ses-1")
    browser.choose(scan="ses-2", bundle="CST_R", verdicts="n/a")
    assert top()[0].startswith("partly usable")
    assert "leaves out part of CST_R" in top()[1]
    assert browser.texts("#missing > *") == ["Major bundles found: 1 of 2.", "n/a", "CST_R"]
    browser.choose(bundle="AF_L")
    browser.follow("#checks", "CST_R")
    assert browser.is_in_sight("#bundle-title")
    assert "leaves out part of this profile" in browser.texts("#profile-caveat")[0]
    assert browser.texts("#verdict .tag") == browser.texts("#glance .tag") == ["n/a"]
    browser.assert_sound()


def test_each_stage_draws_its_own_streamlines(browser, person):
    rows = results(person, "ses-1", "bundles").query("bundle == 'AF_L'")
    labelled, cleaned = rows["streamline_count"]
    browser.open(person.out / "sub-a.html", scan="ses-1", stage="cleaned", bundle="AF_L")
    assert browser.run(LAYERS) == [f"{cleaned} kept"]
    browser.choose(stage="labelled")
    assert browser.run(LAYERS)[0] == f"{cleaned} kept"
    assert browser.texts("#key > span")[1] == f"{labelled - cleaned} removed"
    kept, removed = map(int, re.findall(r"\d+", browser.texts("#drawn")[0]))
    assert removed == pytest.approx((labelled - cleaned) * kept / cleaned, abs=1)
    dots = browser.run("return byId('embedding').data.flatMap(({ x }) => x).length")
    assert browser.texts("#dots") == [f"each of its {dots}"]
    browser.assert_sound()


def test_two_labelers_each_show_their_own_results(browser, demo_results):
    browser.open(demo_results / "sub-01.html", scan="ses-2", bundle="CST_R")
    rows = table(demo_results / "group/bundles.tsv").query(
        "participant_id == 'sub-01' and session_id == 'ses-2' and stage == 'cleaned'"
    )
    for labeler in ("fiesta", "template"):
        counts = rows[rows["labeler"] == labeler].set_index("bundle")["streamline_count"]
        browser.choose(labeler=labeler)
        assert browser.run(LAYERS) == [f"{counts['CST_R']} kept"]
    assert browser.texts("#bundle-title") == ["CST_R (right corticospinal tract) in ses-2"]
    assert len(browser.find("#glance .tile")) == 12
    assert browser.texts("#key > span")[0] == f"{counts['CST_R']} kept"
    browser.choose(stage="filled")
    assert browser.texts("#key > span")[0].endswith(" generated")
    browser.centre("#counts th:nth-child(3)").click()
    assert list(map(int, browser.texts("#counts td:nth-child(3)"))) == sorted(counts)
    browser.assert_sound()


def test_thin_bundles_that_were_not_found_are_folded_away(browser, study, tmp_path):
    study.atlas = shutil.copytree(study.atlas, tmp_path / "atlas")
    (study.atlas / "CST_R.tck").rename(study.atlas / "CNIV_R.tck")
    study.add("sub-a", draw_bundle(COURSES["AF_L"], 40, np.random.default_rng(0)))
    assert study.participant("--no-clean").code == 0
    browser.open(study.out / "sub-a.html")
    assert browser.texts("#missing") == ["Major bundles found: 1 of 1."]
    assert browser.texts("#summaries button") == ["sub-a: 1 found, 0 doubtful, 1 absent"]
    assert browser.texts(".tile b") == ["left arcuate fasciculus"]
    browser.centre("#thin summary").click()
    browser.wait_for("#thin .tile")
    assert browser.texts("#thin .tile b") == ["right trochlear nerve"]
    browser.assert_sound()


def test_the_few_streamlines_of_an_absent_bundle_are_not_called_kept(browser, study, rng):
    lines = [*draw_bundle(COURSES["AF_L"], 40, rng), *draw_bundle(COURSES["CST_R"], 2, rng)]
    study.add("sub-a", lines)
    assert study.participant("--no-clean").code == 0
    browser.open(study.out / "sub-a.html")
    browser.follow("#all-verdicts", "1 absent")
    assert browser.is_in_sight("#glance-title")
    place = browser.run("return scrollY")
    browser.find("#glance .tile")[0].click()
    assert browser.texts("#verdict .tag") == ["absent"]
    assert browser.texts("#key > span") == ["2 not measured", "0 removed"]
    browser.driver.back()
    browser.wait_until("byId('bundle').value === 'AF_L'")
    browser.wait_until(f"Math.abs(scrollY - {place}) < 2")
    browser.assert_sound()


def test_a_phone_and_paper_show_what_the_screen_does(browser, person):
    browser.resize(390)
    browser.open(person.out / "sub-a.html", scan="ses-1", bundle="CST_R", at="bundle-title")
    assert browser.is_in_sight("#bundle-title")
    assert browser.run("return document.documentElement.scrollWidth") <= 390
    browser.resize(1280)
    browser.run("byId('counts').style.setProperty('line-height', '400px')")  # a long table
    browser.as_on_paper()
    assert browser.run("return byId('counts').scrollHeight - byId('counts').clientHeight") <= 1
    assert browser.find("#menus")[0].value_of_css_property("position") == "static"
    assert browser.run("return document.body.getBoundingClientRect().width") <= 701
    browser.assert_sound()
