"""The group statistics on a profile table from any tool."""

from dataclasses import replace
from pathlib import Path

from tractrel.commands.analyses import Place, new_analysis, request_of, require_own_place
from tractrel.derivatives.analysis import Analysis
from tractrel.group.load import tractseg
from tractrel.group.methods import describe_tests
from tractrel.group.other_tools import analyse_profiles
from tractrel.reports.effects import write_effects_page
from tractrel.reports.paper.writing import Paper
from tractrel.runtime.limits import available_cpus
from tractrel.runtime.progress import log
from tractrel.runtime.threads import thread_limit
from tractrel.trust import checking


def run_profile_stats(source: Path, out_dir: Path, analysis: Analysis, seed: int) -> None:
    """`tractrel-tools stats`: write the tables, the figures and the page into `out_dir`."""
    place = Place(out_dir, out_dir / "group.html")
    require_own_place(place)
    log.info("Reading %s", source)
    if not analysis.participants and tractseg.is_subject_list(source):
        analysis = replace(analysis, participants=source)
    with checking() as checks, thread_limit(available_cpus()):
        results, counted = analyse_profiles(source, analysis, seed)
        inputs = (source, analysis.exclude, analysis.participants)
        with new_analysis(place, request_of(place, analysis, seed, source), inputs) as draft:
            results.write(draft.folder)
            Paper(draft.folder, results.findings, results.facts).write()
            facts = results.facts | {"Cautions": [result.text for result in checks]}
            write_effects_page(draft.page, draft.folder, facts, " ".join(describe_tests(facts)))
    log.info("Done: %s (%s)", place.page, counted)
