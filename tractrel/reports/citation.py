"""`logs/CITATION.md`, `.bib` and `.html`: the methods and their references, as in fMRIPrep."""

import re
from html import escape
from pathlib import Path
from typing import NamedTuple

from tractrel.io.files import exclusive, write_text
from tractrel.reports.references import REFERENCES


class Paper(NamedTuple):
    authors: str  # as BibTeX has them
    title: str
    doi: str | None = None  # only where it has been confirmed


PAPERS = {
    "Avants et al. 2008": Paper(
        "Avants, B. B. and others",
        "Symmetric diffeomorphic image registration with cross-correlation: evaluating "
        "automated labeling of elderly and neurodegenerative brain",
        "10.1016/j.media.2007.06.004",
    ),
    "Bell and McCaffrey 2002": Paper(
        "Bell, R. M. and McCaffrey, D. F.",
        "Bias reduction in standard errors for linear regression with multi-stage samples",
    ),
    "Chandio et al. 2020": Paper(
        "Chandio, B. Q. and others",
        "Bundle analytics, a computational framework for investigating the shapes and profiles "
        "of brain pathways across populations",
        "10.1038/s41598-020-74054-4",
    ),
    "Chandio et al. 2022": Paper(
        "Chandio, B. Q. and others",
        "FiberNeat: unsupervised white matter tract filtering",
    ),
    "Chen et al. 2023": Paper(
        "Chen, Y. and others",
        "Deep fiber clustering: anatomically informed fiber clustering with self-supervised "
        "deep learning for fast and effective tractography parcellation",
        "10.1016/j.neuroimage.2023.120086",
    ),
    "Cousineau et al. 2017": Paper(
        "Cousineau, M. and others",
        "A test-retest study on Parkinson's PPMI dataset yields statistically significant white "
        "matter fascicles",
        "10.1016/j.nicl.2017.07.020",
    ),
    "DerSimonian and Laird 1986": Paper(
        "DerSimonian, R. and Laird, N.",
        "Meta-analysis in clinical trials",
        "10.1016/0197-2456(86)90046-2",
    ),
    "Dhollander et al. 2014": Paper(
        "Dhollander, T. and others",
        "Track orientation density imaging (TODI) and track orientation distribution (TOD) "
        "based tractography",
        "10.1016/j.neuroimage.2013.12.047",
    ),
    "Dumais et al. 2023": Paper(
        "Dumais, F. and others",
        "FIESTA: autoencoders for accurate fiber segmentation in tractography",
        "10.1016/j.neuroimage.2023.120288",
    ),
    "Fortin et al. 2017": Paper(
        "Fortin, J.-P. and others",
        "Harmonization of multi-site diffusion tensor imaging data",
        "10.1016/j.neuroimage.2017.08.047",
    ),
    "Garyfallidis et al. 2012": Paper(
        "Garyfallidis, E. and others",
        "QuickBundles, a method for tractography simplification",
        "10.3389/fnins.2012.00175",
    ),
    "Garyfallidis et al. 2014": Paper(
        "Garyfallidis, E. and others",
        "Dipy, a library for the analysis of diffusion MRI data",
        "10.3389/fninf.2014.00008",
    ),
    "Gorgolewski et al. 2011": Paper(
        "Gorgolewski, K. and others",
        "Nipype: a flexible, lightweight and extensible neuroimaging data processing framework "
        "in Python",
        "10.3389/fninf.2011.00013",
    ),
    "Hain et al. 2023": Paper(
        "Hain, A. and others",
        "Randomized iterative spherical-deconvolution informed tractogram filtering",
    ),
    "Hartung and Knapp 2001": Paper(
        "Hartung, J. and Knapp, G.",
        "On tests of the overall treatment effect in meta-analysis with normally distributed "
        "responses",
        "10.1002/sim.791",
    ),
    "Jeurissen et al. 2014": Paper(
        "Jeurissen, B. and others",
        "Multi-tissue constrained spherical deconvolution for improved analysis of multi-shell "
        "diffusion MRI data",
        "10.1016/j.neuroimage.2014.07.061",
    ),
    "Kai and Khan 2022": Paper(
        "Kai, J. and Khan, A. R.",
        "Assessing the reliability of template-based clustering for tractography in healthy "
        "human adults",
        "10.3389/fninf.2022.777853",
    ),
    "Koo and Li 2016": Paper(
        "Koo, T. K. and Li, M. Y.",
        "A guideline of selecting and reporting intraclass correlation coefficients for "
        "reliability research",
        "10.1016/j.jcm.2016.02.012",
    ),
    "Ledoit and Wolf 2004": Paper(
        "Ledoit, O. and Wolf, M.",
        "A well-conditioned estimator for large-dimensional covariance matrices",
        "10.1016/S0047-259X(03)00096-4",
    ),
    "McGraw and Wong 1996": Paper(
        "McGraw, K. O. and Wong, S. P.",
        "Forming inferences about some intraclass correlation coefficients",
        "10.1037/1082-989X.1.1.30",
    ),
    "Mundlak 1978": Paper(
        "Mundlak, Y.",
        "On the pooling of time series and cross section data",
        "10.2307/1913646",
    ),
    "Smith and Nichols 2009": Paper(
        "Smith, S. M. and Nichols, T. E.",
        "Threshold-free cluster enhancement: addressing problems of smoothing, threshold "
        "dependence and localisation in cluster inference",
        "10.1016/j.neuroimage.2008.03.061",
    ),
    "Smith et al. 2013": Paper(
        "Smith, R. E. and others",
        "SIFT: spherical-deconvolution informed filtering of tractograms",
        "10.1016/j.neuroimage.2012.11.049",
    ),
    "Tournier et al. 2019": Paper(
        "Tournier, J.-D. and others",
        "MRtrix3: a fast, flexible and open software framework for medical image processing and "
        "visualisation",
        "10.1016/j.neuroimage.2019.116137",
    ),
    "Yeh 2022": Paper(
        "Yeh, F.-C.",
        "Population-based tract-to-region connectome of the human brain and its hierarchical "
        "topology",
        "10.1038/s41467-022-32595-4",
    ),
    "Yeh et al. 2018": Paper(
        "Yeh, F.-C. and others",
        "Population-averaged atlas of the macroscale human structural connectome and its "
        "network topology",
        "10.1016/j.neuroimage.2018.05.027",
    ),
}


def write_citation(out_dir: Path, paragraph: str) -> None:
    keys = [key for key in REFERENCES if key in paragraph]
    items = "".join(f"<li>{_as_html(key)}</li>\n" for key in keys)
    texts = {
        "md": "\n\n".join(
            ["# Methods", _as_markdown(paragraph), "## References", *map(_line, keys)]
        ),
        "bib": "\n\n".join(map(_as_bibtex, keys)),
        "html": '<!doctype html>\n<html lang="en">\n<meta charset="utf-8">\n'
        f"<title>Methods</title>\n<h1>Methods</h1>\n<p>{escape(paragraph)}</p>\n"
        f"<h2>References</h2>\n<ul>\n{items}</ul>",
    }
    with exclusive(out_dir / "logs" / "CITATION"):  # so that all three are of one job
        for ending, text in texts.items():
            write_text(out_dir / "logs" / f"CITATION.{ending}", text + "\n")


def _as_markdown(text: str) -> str:
    """It holds the names of the user's columns."""
    return re.sub(r"([\\`*\[\]<>])", r"\\\1", text)


def _paper(key: str) -> Paper:
    return PAPERS.get(key) or Paper(key[:-5].replace("et al.", "and others"), "")


def _source(key: str) -> str:
    """The journal with its volume and pages, without the short title that some have in front."""
    return REFERENCES[key].rpartition(". ")[2]


def _words(key: str) -> str:
    return ". ".join(filter(None, (key, _paper(key).title, _source(key)))) + "."


def _line(key: str) -> str:
    doi = _paper(key).doi
    return _words(key) + (f" <https://doi.org/{doi}>" if doi else "")


def _as_html(key: str) -> str:
    doi = _paper(key).doi
    return escape(_words(key)) + (f' <a href="https://doi.org/{doi}">doi:{doi}</a>' if doi else "")


def _as_bibtex(key: str) -> str:
    paper, year = _paper(key), key[-4:]
    fields = {"author": paper.authors, "title": paper.title and f"{{{paper.title}}}", "year": year}
    if article := re.fullmatch(r"(.+) (\d+), ([\d-]+)", _source(key)):
        kind, pages = "article", article[3].replace("-", "--")
        fields |= {"journal": article[1], "volume": article[2], "pages": pages}
    else:
        kind, fields["booktitle"] = "inproceedings", _source(key)
    fields["doi"] = paper.doi or ""
    lines = "".join(f"  {name} = {{{value}}},\n" for name, value in fields.items() if value)
    return f"@{kind}{{{re.sub('[^a-z0-9]', '', key.lower().replace('et al.', ''))},\n{lines}}}"
