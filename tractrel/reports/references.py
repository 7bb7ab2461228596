"""The papers that a methods paragraph cites, from `references.bib`."""

import re
from importlib.resources import files
from typing import Any, NamedTuple


class Paper(NamedTuple):
    label: str  # as a paragraph cites it: "Koo and Li 2016", "Yeh et al. 2018"
    title: str
    source: str  # the journal with its volume and pages, or the proceedings
    doi: str
    bibtex: str

    @property
    def reference(self) -> str:
        return f"{self.label}. {self.title}. {self.source}."

    @property
    def url(self) -> str:
        return self.doi and f"https://doi.org/{self.doi}"


def _paper(entry: str) -> Paper:
    fields = dict(re.findall(r"^ +(\w+) = \{+(.*?)\}+,$", entry, re.MULTILINE))
    surnames = [author.partition(",")[0] for author in fields["author"].split(" and ")]
    authors = (
        f"{surnames[0]} et al." if surnames[2:] or "others" in surnames else " and ".join(surnames)
    )
    source = fields.get("booktitle") or "{journal} {volume}, {pages}".format_map(fields)
    return Paper(
        label=f"{authors} {fields['year']}",
        title=fields["title"],
        source=source.replace("--", "-"),
        doi=fields.get("doi", ""),
        bibtex=entry,
    )


def cited_papers(text: str) -> list[Paper]:
    """Those whose label is in the text, in the file's order."""
    bibliography = (files("tractrel.reports") / "references.bib").read_text(encoding="utf-8")
    entries = re.findall(r"^@.*?^\}", bibliography, re.MULTILINE | re.DOTALL)
    return [paper for paper in map(_paper, entries) if paper.label in text]


def methods_context(text: str) -> dict[str, Any]:
    references = [f"{paper.reference} {paper.url}".strip() for paper in cited_papers(text)]
    return {"methods": text, "references": references}
