"""`logs/CITATION.md`, `.bib` and `.html`: the methods and their references, as in fMRIPrep."""

import re
from html import escape
from pathlib import Path

from tractrel.io.files import exclusive, write_text
from tractrel.reports.references import Paper, cited_papers


def write_citation(out_dir: Path, paragraph: str) -> None:
    """The paragraph, with the papers that it names."""
    papers = cited_papers(paragraph)
    items = "".join(f"<li>{_as_html(paper)}</li>\n" for paper in papers)
    texts = {
        "md": "\n\n".join(
            ["# Methods", _as_markdown(paragraph), "## References", *map(_line, papers)]
        ),
        "bib": "\n\n".join(paper.bibtex for paper in papers),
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


def _line(paper: Paper) -> str:
    link = f" <{paper.url}>" if paper.doi else ""
    return paper.reference + link


def _as_html(paper: Paper) -> str:
    link = f' <a href="{paper.url}">doi:{paper.doi}</a>' if paper.doi else ""
    return escape(paper.reference) + link
