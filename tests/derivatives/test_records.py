import json

from tractrel.derivatives.methods import merged_sentences
from tractrel.derivatives.records import methods_of, read_record, seal_of

STORED = {
    "FormatVersion": 3,
    "Version": "0.3.0",
    "Scan": {"subject": "a"},
    "State": "done",
    "Atlas": {"Bundles": {}},
    "Parameters": {},
    "Steps": {"register": {"Method": "streamlines", "Failed": True}},
}


def test_a_record_is_upgraded_as_it_is_read_and_keeps_its_seal(tmp_path):
    path, text = tmp_path / "sub-a_record.json", json.dumps(STORED | {"Seal": seal_of(STORED)})
    path.write_text(text)
    record = read_record(path)
    assert (record.is_edited, path.read_text()) == (False, text)
    assert record.content["Parameters"]["track_bundles"] == "never"
    assert record.facts("register")["JudgedOn"] == "tracks"
    assert [each.overruled_by for each in record.checks] == ["registration"]
    assert "tractrel 0.3.0" in methods_of([record])[0]
    path.write_text(text.replace("true", "false"))
    assert read_record(path).is_edited


def test_paragraphs_merge_in_order():
    short, long = ["Start.", "Registered.", "End."], ["Start.", "Fitted.", "Tracked.", "End."]
    assert merged_sentences([short, long, short]) == [*long[:3], "Registered.", "End."]


def test_sentences_that_differ_in_a_number_become_one():
    paragraphs = [[f"Order {order}, from 1,000 (Author 2014)."] for order in (10, 8, 8)]
    assert merged_sentences(paragraphs) == ["Order 8 or 10, from 1,000 (Author 2014)."]
