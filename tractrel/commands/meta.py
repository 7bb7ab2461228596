"""Pooling the sites' summaries."""

from pathlib import Path

import pandas as pd

from tractrel.commands.analyses import Place, new_analysis, request_of, require_own_place
from tractrel.errors import UsageError
from tractrel.group.analysis import Analysis
from tractrel.group.inference import write_tables
from tractrel.group.sites.meta import pooled_tests
from tractrel.group.sites.summary import read_summaries, varying
from tractrel.group.tests.outcomes import chosen_keys
from tractrel.group.tests.testing import per_bundle
from tractrel.io.files import write_json
from tractrel.io.site_paths import without_site_paths
from tractrel.io.tables.user_tables import plain_name
from tractrel.reports.effects import write_effects_page
from tractrel.reports.paper.writing import Paper
from tractrel.runtime.progress import log
from tractrel.runtime.seeds import named_rng
from tractrel.runtime.threads import thread_limit
from tractrel.statistics.tests.along_tract import Tests
from tractrel.trust import checking
from tractrel.version import __version__
from tractrel.workflows.group.workflow import describe_meta


def run_meta(
    folder: Path, page: Path, analysis: Analysis, seed: int, *, dry_run: bool = False
) -> None:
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

    by_site = [each.bundles for each in summaries]
    chosen = chosen_keys(pd.concat([site.table for site in by_site]), analysis)

    def pooled(sites: list[Tests]) -> pd.DataFrame:
        keys = _among(pd.concat([site.table for site in sites]), chosen)
        return pd.concat(
            pooled_tests(
                [Tests(*(_among(table, own) for table in site)) for site in sites],
                analysis.permutations,
                named_rng(seed, "meta"),
            )
            for _, own in keys.groupby("labeler", sort=False)
        )

    with thread_limit(1):
        bundles = per_bundle(pooled(by_site))
        tables = {
            "bundle_tests": bundles,
            "site_tests": pd.concat(
                _among(own.table, bundles).drop(columns="node").assign(site=name)
                for name, own in zip(people, by_site, strict=True)
            ),
        }
        along = [each.nodes for each in summaries if each.has_profiles]
        if any(len(_among(site.table, chosen)) for site in along):
            tables["profile_tests"] = pooled(along)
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
    pairs = _pairs(bundles["bundle"]) if model.get("Asymmetry") else {}
    with new_analysis(place, request_of(place, analysis, seed)) as draft:
        write_tables(draft.folder, tables)
        made = Paper(draft.folder, facts | {"Pairs": pairs}, atlas).write()
        outputs = sorted(path.relative_to(draft.folder).as_posix() for path in made)
        record = {"Version": __version__, "RandomSeed": seed, "Analysis": facts, "Outputs": outputs}
        write_json(draft.folder / "meta.json", without_site_paths(record))
        write_effects_page(draft.page, draft.folder, facts, describe_meta(facts))
    log.info("Done: %s, with its tables in %s", page, folder)


def _pairs(names: pd.Series) -> dict[str, list[str]]:
    """A summary has only the names of the pairs, as in `AF_L - AF_R`."""
    return {name: name.split(" - ", 1) for name in names.unique()}


def _among(table: pd.DataFrame, keys: pd.DataFrame) -> pd.DataFrame:
    names = ["labeler", "bundle", "scalar"]
    return table[table[names].isin({name: keys[name].unique() for name in names}).all(axis=1)]
