"""The citation files name the methods that ran, and no others."""

import re

from tractrel.reports.citation import write_citation


def cited(out):
    keys = set(re.findall(r"^@\w+\{(\w+),", (out / "logs/CITATION.bib").read_text(), re.MULTILINE))
    for ending, start in (("md", r"^\w.* \d{4}\. .*\.( <https.*>)?$"), ("html", "^<li>")):
        listing = (out / f"logs/CITATION.{ending}").read_text().partition("References")[2]
        assert len(re.findall(start, listing, re.MULTILINE)) == len(keys)
    return keys


def test_the_references_follow_the_steps(study):
    study.add("sub-01")
    assert study.participant("--no-clean").code == 0
    always = {"gorgolewski2011", "kaiandkhan2022", "chandio2020"}
    assert cited(study.out) == always  # the fill was asked for, but the scan has no peaks
    assert study.participant().code == 0
    assert cited(study.out) == always | {"chandio2022"}


def test_users_names_stay_text(tmp_path):
    write_citation(tmp_path, "Tests of <b>age</b> (Koo and Li 2016).")
    assert not any("<b>" in path.read_text() for path in tmp_path.glob("logs/CITATION.*"))
    bib = (tmp_path / "logs/CITATION.bib").read_text()
    assert "volume = {15},\n  pages = {155--163},\n  doi = {10.1016/j.jcm.2016.02.012}" in bib
