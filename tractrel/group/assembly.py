"""Which scans a group analysis rests on, and their variables."""

from dataclasses import replace
from pathlib import Path

from tractrel.bids.selection import Selection
from tractrel.group.analysis import Analysis
from tractrel.group.exclusions import Exclusions
from tractrel.group.pooled import Pooled
from tractrel.group.sites import read_sites
from tractrel.group.variables import Variables
from tractrel.io.digests import CheckedFiles
from tractrel.trust import Check, Consequence

ODD_FOLDER = Check("odd_folder", Consequence.NOTE)


def assemble_study(
    out_dir: Path, selection: Selection, analysis: Analysis, checked: CheckedFiles
) -> tuple[Pooled, Variables]:
    pooled = Pooled(read_sites(out_dir, analysis.merge, selection, checked))
    bundles = pooled.sites[0].methods["Atlas"]["Bundles"]
    exclusions = Exclusions.read(analysis.exclude, pooled.all_scans, bundles)
    pooled = replace(pooled, exclusions=exclusions)
    for text in pooled.audit():
        ODD_FOLDER.report(text)
    return pooled, pooled.variables(analysis)
