"""Pooling the sites' summaries."""

from pathlib import Path

from tractrel.commands.analyses import Place, new_analysis, request_of, require_own_place
from tractrel.derivatives.analysis import Analysis
from tractrel.errors import UsageError
from tractrel.group.findings import findings_of
from tractrel.group.methods import describe_meta
from tractrel.group.results import write_tables
from tractrel.group.sites.meta import pooled_tables
from tractrel.group.sites.summary import read_summaries, varying
from tractrel.io.files import write_json
from tractrel.io.site_paths import without_site_paths
from tractrel.io.tables.user_tables import plain_name
from tractrel.reports.effects import write_effects_page
from tractrel.reports.paper.writing import Paper
from tractrel.runtime.progress import log
from tractrel.runtime.threads import thread_limit
from tractrel.trust import checking
from tractrel.version import __version__


def run_meta(
    folder: Path, page: Path, analysis: Analysis, seed: int, *, dry_run: bool = False
) -> None:
    """Pool the summaries of `--meta`, with the tables in `folder`."""
    with checking() as checks:
        summaries = read_summaries(analysis.meta)
    model = summaries[0].record["Model"]
    asked_for = {"test": " and ".join(analysis.tests), "stage": analysis.stage}
    for option, asked in asked_for.items():
        fitted = model[option.title()]
        if asked and plain_name(asked) != plain_name(fitted):
            raise UsageError(f"The sites used --{option} {fitted}, and not {asked}. Leave it out.")
    place = Place(folder, page)
    require_own_place(place)
    people = {each.name: each.record["People"] for each in summaries}
    if dry_run:
        print(f"{sum(people.values())} people of {', '.join(people)}; pooling {model['Test']}")
        return

    with thread_limit(1):
        tables = pooled_tables(summaries, analysis, seed)
    bundles = tables["bundle_tests"]
    facts = model | {
        "Terms": list(bundles["term"].unique()),
        "Varies": varying(summaries),
        "Cautions": [result.text for result in checks],
        "Sites": people,
        "People": sum(people.values()),
        "Permutations": analysis.permutations,
        "Correction": f"p_{analysis.correction}",
    }
    atlas = (summaries[0].record["Methods"] or {}).get("Atlas")
    # A summary has only the names of the pairs, as in `AF_L - AF_R`.
    names = bundles["bundle"].unique() if model.get("Asymmetry") else ()
    paired = facts | {"Pairs": {name: name.split(" - ", 1) for name in names}}
    findings = findings_of(tables.get("profile_tests"), paired, atlas, bundles)
    with new_analysis(place, request_of(place, analysis, seed)) as draft:
        write_tables(draft.folder, tables)
        made = write_tables(draft.folder, findings.tables)
        made += Paper(draft.folder, findings, paired, atlas).write()
        outputs = sorted(path.relative_to(draft.folder).as_posix() for path in made)
        record = {"Version": __version__, "RandomSeed": seed, "Analysis": facts, "Outputs": outputs}
        write_json(draft.folder / "meta.json", without_site_paths(record))
        write_effects_page(draft.page, draft.folder, facts, describe_meta(facts))
    log.info("Done: %s, with its tables in %s", page, folder)
