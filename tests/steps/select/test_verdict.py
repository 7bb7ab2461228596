import pytest

from tractrel.steps.select.science.verdict import weigh


@pytest.mark.parametrize(
    ("count", "turned", "verdict", "words"),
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
def test_verdicts_worked_by_hand(count, turned, verdict, words):
    found = weigh(count, dict(zip("abcd", turned, strict=True)), "here")
    assert (found.name, words in found.reason) == (verdict, True), found
