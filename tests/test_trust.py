import json

from tractrel.runtime.threads import thread_limit, thread_map
from tractrel.trust import WHOLE_SCAN, Check, Consequence, Part, Result, checking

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
