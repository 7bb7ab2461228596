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


@pytest.mark.parametrize("n_lanes", [1, 2, 8])
def test_the_end_of_a_run_is_foretold_only_once_it_is_right(n_lanes):
    forecast, ends, n_rounds = progress.Forecast(n_lanes), [], 6
    for round_ in range(n_rounds):
        now_s = 300 + 60 * round_  # the first round compiles
        for _ in range(n_lanes):
            forecast.count(now_s)
        left_s = forecast.seconds_for((n_rounds - 1 - round_) * n_lanes)
        ends.append(None if left_s is None else now_s + left_s)
    assert ends == [None, None, 600, 600, 600, 600]


def test_an_uneven_pace_foretells_nothing():
    forecast = progress.Forecast(1)
    for now_s in (10, 20, 80):
        forecast.count(now_s)
    assert forecast.seconds_for(5) is None
