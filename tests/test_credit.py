"""What others' work asks of those who use it and pass it on."""

import json
import re
from pathlib import Path

from tractrel.derivatives.description import describe_dataset
from tractrel.reports.references import cited_papers
from tractrel.steps.label.label import credited

ROOT = Path(__file__).parents[1]


def test_the_default_atlas_is_cited_in_the_methods_and_in_the_images_notices():
    papers = cited_papers(credited("hcp842"))
    assert {paper.label for paper in papers} == {"Yeh et al. 2018", "Garyfallidis et al. 2018"}
    notices = (ROOT / "deploy/NOTICES.txt").read_text()
    assert all(text in notices for text in (*(p.doi for p in papers), "CC BY 4.0", "Louis Collins"))


def test_the_notices_reach_the_images_build():
    copied = re.findall(r"(?m)^COPY .*deploy/bake.py.*", (ROOT / "Dockerfile").read_text())
    assert "deploy/NOTICES.txt" in copied[0]
    assert "!deploy/NOTICES.txt" in (ROOT / ".dockerignore").read_text().split()


def test_the_outputs_declare_a_bids_that_knows_the_entity_atlas(tmp_path):
    describe_dataset(tmp_path)
    declared = json.loads((tmp_path / "dataset_description.json").read_text())["BIDSVersion"]
    assert tuple(map(int, declared.split("."))) >= (1, 11)
