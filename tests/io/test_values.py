"""Columns as people type them."""

import datetime

import numpy as np
import pandas as pd
import pytest
from openpyxl import Workbook

from tractrel.errors import BadDataError
from tractrel.io.tables.user_tables import read_user_table
from tractrel.io.tables.values import as_variable
from tractrel.trust import checking


def read(cells, name="x", **options):
    cells = cells.split("|") if isinstance(cells, str) else list(map(str, cells))
    column = pd.Series(cells, range(2, len(cells) + 2), object, name)
    return as_variable(column, "people.tsv", **options)


@pytest.mark.parametrize(
    ("name", "cells", "numbers"),
    [
        ("age", "54 y|60y|33 Years|41 yrs.|n/a|29 years old", [54, 60, 33, 41, np.nan, 29]),
        ("Age", "054Y|006M|026W|073D", [54, 0.5, 182 / 365.25, 73 / 365.25]),
        ("age", "6m|18m", [0.5, 1.5]),
        ("age", "5y 3m|6 years, 6 months|7y|8", [5.25, 6.5, 7, 8]),
        ("age", "71|89+|80|75", [71, 89, 80, 75]),
        ("since", "054Y|006M", [54, 0.5]),
        ("gestation", "38w2d|40w|39w 0d", [38 + 2 / 7, 40, 39]),
        ("weight", "1,5 kg|2 kg|750 g", [1.5, 2, 0.75]),
        ("height", "1.8 m|165 cm", [1.8, 1.65]),
        ("share", "12%|7,5 %|0", [12, 7.5, 0]),
        ("dose", "0|10mg|20 mg", [0, 10, 20]),
        ("change", "\u22121.5 kg|+2 kg|1e1 kg", [-1.5, 2, 10]),
        ("volume", "1500 mm3|2 ml", [1.5, 2]),
        ("mmse", "28/30|21/30|30/30|25/30|26/30|27/30", [28, 21, 30, 25, 26, 27]),
        ("glucose", "|".join(f"{n}.5 mmol/L" for n in range(6)), np.arange(6) + 0.5),
        ("pay", "|".join(f"${n}" for n in range(6)), range(6)),
        ("start", "9:30|14:15:00|12:30 AM|1:45 pm|12:30 p.m.", [9.5, 14.25, 0.5, 13.75, 12.5]),
        ("count", "12345678|20200106|31415926", [12345678, 20200106, 31415926]),
        ("small", "1e-3|2E-3|.5|5.", [1e-3, 2e-3, 0.5, 5]),
    ],
)
def test_numbers_are_brought_to_one_unit(name, cells, numbers):
    np.testing.assert_allclose(read(cells, name), numbers)


@pytest.mark.parametrize(
    "form",
    [
        *("%Y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%m/%d/%y"),
        *("%d-%b-%y", "%d%b%Y", "%d %B %Y", "%B %d, %Y", "%A, %b %dth %Y", "%Y-%m-%d %H:%M"),
        *("%Y-%m-%dT%H:%M:%S.000Z", "%d/%m/%Y %I:%M %p"),
    ],
)
def test_dates_are_days(form):
    days = [18267, 18290, 18400, 18999]
    dates = (datetime.date(1970, 1, 1) + datetime.timedelta(day) for day in days)
    assert read(date.strftime(form) for date in dates).tolist() == days


def test_the_hour_and_the_zone_of_a_date_count():
    cells = "1970-01-02T06:00|1970-01-02T12:00:00+06:00|1970-01-02 06:30-05:30"
    assert read(cells).tolist() == [1.25, 1.25, 1.5]


def test_a_workbooks_dates_and_times(tmp_path):
    book = Workbook()
    book.active.append(["participant_id", "day", "hour"])
    book.active.append(["a", datetime.date(1970, 2, 1), datetime.time(9, 30)])
    book.active.append(["b", datetime.datetime(1970, 2, 2, 18), datetime.time(0)])
    book.save(tmp_path / "people.xlsx")
    table = read_user_table(tmp_path / "people.xlsx", ("participant_id",))
    assert as_variable(table["day"], "").tolist() == [31, 32.75]
    assert as_variable(table["hour"], "").tolist() == [9.5, 0]


@pytest.mark.parametrize(
    ("cells", "words"),
    [
        ("7|12|<5|31", "line 4 has '<5' for x, which is not one number"),
        ("7|12|90+|31", "'90\\+'"),
        ("7|12|20-25|31", "'20-25'"),
        ("54|60|6 months", "'6 months' for x, which is not in the unit of '54'"),
        ("0.12|0.3|12%", "not in the unit"),
        ("70 kg|80 kg|170 cm", "'170 cm'"),
        ("54 y|60 y|unknown", "'unknown'"),
        ("1,500 g|2,250 g", "not a plain number"),
        ("908|1.158|2.741|950", "separate thousands"),
        ("120/80|130/85|110/70|125/75|140/90|135/95", "not in the unit"),
        ("|".join(f"P{n}Y" for n in range(20, 32)), "one of 12 such values"),
        ("03/04/2020|05/06/2020", "could be 03 April 2020 or 04 March 2020"),
        ("25/01/2020|01/26/2020|27/01/2020", "line 3 .* no date in the form of the others"),
        ("2020-02-30|2020-01-01", "line 2"),
        ("2020-02-03|2020-01-01|soon", "'soon' for x, which is no date"),
        ("1/25/60|3/4/85", "century"),
        ("2020-02-03|2020-01-01|1900-01-01", "x=1900-01-01"),
        ("2020-02-03|2020-01-01|9999-12-31", "9999-12-31"),
    ],
)
def test_what_is_ambiguous_is_refused(cells, words):
    with pytest.raises(BadDataError, match=words):
        read(cells)
    assert read(cells, categorical=True).tolist() == cells.split("|")


@pytest.mark.parametrize(
    "levels",
    [
        *("3T|1.5T|7T", "3 T|1.5 T", "1a|1b|2a|2b|3", "1a|2b|3c|4a|5b|6d|7a", "2D|3D", "32ch|64ch"),
        *("ses-1|ses-2", "1st|2nd|3rd", "BL|6m|12m", "<40|40-59|60+", "0|1-2|3+", "<65|>=65"),
        *("MCI|eMCI|lMCI|aMCI", "A+|A-|A", "+|-", "A+T-|A-T+|A-T-", "site1|site2|site10|site11"),
        *("male|female", "typical|atypical", "PPMS|PRMS|SPMS", "type II|type III", "PD|PDD"),
        *("groupA|groupB", "bvFTD|svFTD", "day-1|day1", "AB|BA", "May|June", "marker 1|marker 2"),
    ],
)
def test_labels_stay_levels_however_rare(levels):
    cells = [levels.split("|")[0]] * 9 + levels.split("|")
    with checking() as results:
        assert read(cells).tolist() == cells
    assert not results


@pytest.mark.parametrize(
    "pair",
    [
        *("ALS|ALS.", "ALS|als", "ALS|ASL", "ALS|ALS?", "non-smoker|non smoker", "site1|site_01"),
        *("Zürich|Zurich", "control|contorl", "control|contrl", "patient|patients", "3T|3 T"),
        *("healthy control|healthy controll", "A-|A\u2212"),
    ],
)
def test_a_misspelt_level_is_refused(pair):
    meant, slip = pair.split("|")
    cells = [slip, *[meant, "other"] * 5]
    with pytest.raises(BadDataError, match="one level") as refusal:
        read(cells, categorical=True)
    assert f"{slip!r} as {meant!r}" in str(refusal.value)
    with checking(["values"]):
        assert read(cells, categorical=True).tolist() == cells


SCORES = np.linspace(0, 60, 25).tolist()


@pytest.mark.parametrize(
    ("name", "code"),
    [("x", -999), ("x", -2147483648), ("x", 32767), ("x", 8.988e307), ("age", 999), ("age", -1)],
)
def test_a_code_that_cannot_be_real_is_missing(name, code):
    with checking() as results:
        np.testing.assert_allclose(read([code, *SCORES], name), [np.nan, *SCORES])
    assert [result.check for result in results] == ["missing_code"]


@pytest.mark.parametrize(
    "values",
    [
        *([999, *SCORES], [-99, *SCORES], [99] * 4 + SCORES, [-1] * 8 + SCORES),
        *([-9] * 5 + SCORES, [9, *[1, 2] * 20], [99, *[0, 1] * 20], [-999, -5, *SCORES]),
    ],
)
def test_a_possible_code_that_would_decide_is_refused(values):
    with pytest.raises(BadDataError, match=f"--missing-codes x={values[0]}. .* --trust values"):
        read(values)
    with checking(["values"]):
        np.testing.assert_allclose(read(values), values)


@pytest.mark.parametrize(
    "draw",
    [
        lambda rng: rng.normal(100, 15, 40).round(),
        lambda rng: rng.normal(3, 4, 40).round(),
        lambda rng: rng.normal(0, 400, 200).round(),
        lambda rng: rng.integers(18, 90, 20),
        lambda rng: rng.integers(-2, 9, 60),
        lambda rng: rng.choice([-1, 1], 20),
    ],
)
def test_real_values_are_never_dropped_and_hardly_ever_refused(rng, draw):
    n_refused = 0
    for values in (draw(rng) for _ in range(40)):
        try:
            np.testing.assert_array_equal(read(values), values)
        except BadDataError:
            n_refused += 1
    assert n_refused <= 1
