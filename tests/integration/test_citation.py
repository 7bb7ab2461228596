"""The citation files name the methods that ran, and no others."""

import re

from tractrel.reports.citation import write_citation
from tractrel.reports.references import methods_context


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


def test_pages_and_files_word_a_reference_from_the_same_entry(tmp_path):
    text = "As in Yeh 2022, Koo and Li 2016, Smith et al. 2013 and Chandio et al. 2022."
    assert methods_context(text)["references"] == [
        "Chandio et al. 2022. FiberNeat: unsupervised white matter tract filtering. "
        "IEEE EMBC 2022.",
        "Koo and Li 2016. A guideline of selecting and reporting intraclass correlation "
        "coefficients for reliability research. Journal of Chiropractic Medicine 15, 155-163. "
        "https://doi.org/10.1016/j.jcm.2016.02.012",
        "Smith et al. 2013. SIFT: spherical-deconvolution informed filtering of tractograms. "
        "NeuroImage 67, 298-312. https://doi.org/10.1016/j.neuroimage.2012.11.049",
        "Yeh 2022. Population-based tract-to-region connectome of the human brain and its "
        "hierarchical topology. Nature Communications 13, 4933. "
        "https://doi.org/10.1038/s41467-022-32595-4",
    ]
    write_citation(tmp_path, text)
    assert cited(tmp_path) == {"chandio2022", "kooandli2016", "smith2013", "yeh2022"}
    assert (
        "Smith et al. 2013. SIFT: spherical-deconvolution informed filtering of tractograms. "
        "NeuroImage 67, 298-312. <https://doi.org/10.1016/j.neuroimage.2012.11.049>"
    ) in (tmp_path / "logs/CITATION.md").read_text()
