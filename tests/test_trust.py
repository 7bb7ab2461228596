import json
import re
from pathlib import Path

import tractrel
from tractrel.runtime.threads import thread_limit, thread_map
from tractrel.trust import TRUSTABLE, WHOLE_SCAN, Check, Consequence, Part, Result, checking

SPOILT = Check("spoilt", Consequence.UNUSABLE, "values")


def test_a_result_says_what_is_left_out_and_how_to_overrule_it():
    with checking(quiet=True) as results:
        SPOILT.report("It is odd.", Part(scalar="fa"), Part(bundle="AF_L", nodes=(0, 1)))
    assert [result.text for result in results] == [
        "It is odd. The group level leaves out the map fa, part of AF_L. "
        "--trust values overrules this check."
    ]


def test_an_overruled_check_reports_nothing_and_only_within_its_block():
    with checking(["values"]) as results, checking():
        assert not SPOILT.applies
        SPOILT.report("It is odd.", WHOLE_SCAN)
    assert (results, SPOILT.applies) == ([], True)


def test_results_come_back_from_threads_and_from_json():
    parts = [WHOLE_SCAN, Part(scalar="md"), Part(bundle="F_L", labeler="given", nodes=(3,))]
    with thread_limit(2), checking(quiet=True) as results:
        list(thread_map(lambda part: SPOILT.report("It is odd.", part), parts))
    stored = json.loads(json.dumps([result.as_json() for result in results]))
    assert {Result.from_json(each).unusable for each in stored} == {(part,) for part in parts}


SOURCES = [path.read_text() for path in Path(tractrel.__file__).parent.rglob("*.py")]


def test_the_manual_lists_every_check_with_its_consequence():
    declaration = r'= Check\(\s*"(\w+)",\s*Consequence\.(\w+)(?:,\s*"(\w+)")?'
    declared = [
        (name, consequence.lower(), word)
        for source in SOURCES
        for name, consequence, word in re.findall(declaration, source)
    ]
    assert len(declared) == sum(source.count("= Check(") for source in SOURCES)
    assert {word for *_, word in declared} == {"", *TRUSTABLE}
    manual = (Path(__file__).parents[1] / "docs/inputs.md").read_text()
    row = r"(?m)^\| `(\w+)` \|.+\| (mended|unusable|refused|note)\b.*\|(?: `(\w+)`)? \|$"
    assert sorted(re.findall(row, manual)) == sorted(declared)


def test_only_a_check_can_warn():
    assert sum(source.count("log.warning(") for source in SOURCES) == 1
