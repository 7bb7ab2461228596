import re

import pytest

from tractrel.runtime import progress


@pytest.mark.parametrize("first_s", [0.5, 9.0, 30.0])
def test_the_time_left_is_right_though_the_first_item_is_slow(monkeypatch, first_s):
    durations, now, said = [first_s, *[0.5] * 99], [0.0], []
    monkeypatch.setattr(progress.time, "monotonic", lambda: now[0])
    monkeypatch.setattr(progress.log, "info", lambda *words: said.append((now[0], words[-1])))
    for duration in progress.with_progress(durations, "working", len(durations)):
        now[0] += duration
    ends = [at + int(left[1]) for at, text in said if (left := re.search(r"(\d+) s left", text))]
    assert ends
    assert ends == pytest.approx([sum(durations)] * len(ends), abs=1)
