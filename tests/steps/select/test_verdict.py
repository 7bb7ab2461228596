import numpy as np
import pytest

from tractrel.atlas.derived import Anatomy
from tractrel.geometry.bundle import Bundle
from tractrel.steps.select.accounts import Accounts
from tractrel.steps.select.science.finding import Finding
from tractrel.steps.select.science.verdict import Cut, Evidence, Unseen
from tractrel.trust import Part, checking

PLACE, NO_STREAMLINES = np.array([1.2, -7.6, 3.0]), Bundle.concatenate([])


@pytest.mark.parametrize(
    ("count", "nulls", "verdict", "words"),
    [
        (40, [0, 0, 0, 36], "found", "40 streamlines here, where chance gives 9.0"),
        (40, [12, 12, 12, 12], "doubtful", "where chance gives 12"),
        (40, [0, 0, 0, 50], "doubtful", "but 50 with d"),
        (40, [0, 0, 0, 90], "absent", "but 90 with d"),
        (40, [41, 41, 41, 41], "absent", "where chance gives 41"),
        (9, [0, 0, 0, 0], "doubtful", "only 9 streamlines"),
        (2, [0, 0, 0, 0], "absent", "only 2 streamlines"),
        (0, [0, 0, 0, 0], "absent", "no streamline here"),
    ],
)
def test_verdicts_worked_by_hand(count, nulls, verdict, words):
    found = Evidence(count, "here", dict(zip("abcd", nulls, strict=True))).verdict
    assert (found.name, words in found.reason) == (verdict, True), found


@pytest.mark.parametrize(
    ("circumstance", "verdicts", "words"),
    [
        ({}, "found doubtful absent", "40 streamlines"),
        ({"near": Evidence(50)}, "found doubtful doubtful", "40 streamlines"),
        ({"better_null": "x"}, "absent absent absent", "the atlas as a whole is matched better"),
        ({"too_thin_mm": (3, 2)}, "doubtful doubtful absent", "3.0 mm wide in the atlas, too thin"),
        ({"hole_mm": PLACE}, "doubtful absent absent", "interrupted near (1, -8, 3) in the"),
        ({"cut": Cut(PLACE, 0.3)}, "doubtful doubtful absent", "interrupted near (1, -8, 3) in"),
        ({"unseen": Unseen(0.03, ())}, "found None None", "3% of it lies outside"),
        ({"unseen": Unseen(0.2, (0, 1))}, "None None None", "20% of it lies outside"),
    ],
)
def test_what_a_circumstance_makes_of_each_verdict(circumstance, verdicts, words):
    found = [Evidence(count, **circumstance).verdict for count in (40, 5, 1)]
    assert [str(verdict.name) for verdict in found] == verdicts.split()
    assert found[0].reason.startswith(words)


def test_a_bundle_with_one_of_its_halves_is_doubtful():
    verdict = Evidence(halves={"F_L": Evidence(40), "F_R": Evidence(1)}).verdict
    assert verdict.name == "doubtful"
    assert verdict.reason == "F_L is found: 40 streamlines; F_R is absent: only 1 streamline"


def accounted(atlas, template, folder, lowest_mm, **findings):
    """The entries, and what is unusable, in a scan that ends at this height."""
    grid = template.mask.grid
    unseen = template.mask.with_data((grid.centres()[:, 2] < lowest_mm).reshape(grid.shape))
    accounts = Accounts(Anatomy(atlas), unseen, "template")
    for name, finding in findings.items():
        accounts.add(name, finding)
    with checking() as results:
        accounts.write(folder, {})
    return accounts.entries, [part for result in results for part in result.unusable]


@pytest.mark.parametrize(
    ("evidence", "stands"),
    [(Evidence(40), True), (Evidence(0, hole_mm=PLACE), True), (Evidence(0), False)],
)
def test_a_grazed_bundle_stays_whole_unless_that_may_be_why_it_is_lacking(
    atlas, template, tmp_path, evidence, stands
):
    lowest = np.percentile(atlas.bundle("CST_R").points[:, 2], 3.5)
    finding = Finding(NO_STREAMLINES, evidence)
    entries, parts = accounted(atlas, template, tmp_path, lowest, CST_R=finding)
    assert "outside the field of view" in entries["CST_R"]["Reason"]
    assert bool(entries["CST_R"]["Verdict"]) == stands
    assert parts == ([] if stands else [Part(bundle="CST_R", labeler="template")])


def test_a_bundle_whose_tracking_a_cut_has_starved_keeps_no_node(atlas, template, tmp_path):
    untracked = Finding(NO_STREAMLINES, Evidence(40))
    starved = Finding(NO_STREAMLINES, Evidence(40), tracked_from="fod")
    _, parts = accounted(atlas, template, tmp_path, -20, CST_L=untracked, CST_R=starved)
    assert [bool(part.nodes) for part in parts] == [True, False]
