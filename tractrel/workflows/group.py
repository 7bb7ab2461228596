"""The group level. It reads only what the participant level wrote."""

from nipype.pipeline.engine import Workflow

from tractrel.bids.derivatives import check_writable_places, describe_dataset
from tractrel.bids.group_record import GROUP_DIR, group_folder, read_group_record
from tractrel.bids.sites import read_sites
from tractrel.errors import UsageError
from tractrel.reports.group import write_group_page
from tractrel.reports.methods import steps_that_ran
from tractrel.runtime.progress import log
from tractrel.workflows.engine import execute, new_run, new_workflow, start_log
from tractrel.workflows.inference import tested_stage
from tractrel.workflows.nodes import Branch, Run
from tractrel.workflows.pooled import Pooled
from tractrel.workflows.settings import Settings
from tractrel.workflows.step import Files
from tractrel.workflows.steps.analyse import Analyse
from tractrel.workflows.steps.compare import Compare
from tractrel.workflows.steps.publish_group import PublishGroup
from tractrel.workflows.variables import Variables


def run_group(settings: Settings, *, dry_run: bool = False) -> None:
    out_dir, selection, analysis = settings.out_dir, settings.selection, settings.analysis
    # When it only merges, the group level has no BIDS folder, and any folder may stand there.
    inputs = [root for root in selection.roots if not (analysis.merge and root == out_dir)]
    check_writable_places(inputs, out_dir, settings.resources.work_dir)
    sites = read_sites(out_dir, analysis.merge, selection.participants, selection.sessions)
    table = selection.bids_dir / "participants.tsv"
    pooled = Pooled(
        sites, table if table.exists() and sites[0].folder == out_dir.resolve() else None
    )
    variables = pooled.variables(analysis)
    stages = (stage for chunk in pooled.chunks("bundles") for stage in chunk["stage"].unique())
    stage = tested_stage(stages, analysis.stage)
    if unknown := sorted(set(analysis.bundles) - sites[0].methods["Atlas"]["Bundles"].keys()):
        raise UsageError(f"{out_dir} has no results for the bundle {unknown[0]}. Check --bundles.")
    for folder in analysis.compare_with:  # now, and not after hours of comparing
        read_group_record(group_folder(folder))
    cohort = pooled.cohort
    summary = f"{len(cohort.scans)} scans of {cohort.n_people} people from {len(sites)} folder(s)"
    if variables.test:
        summary += f"; testing {variables.test} on the {stage} stage"
        summary += f", adjusted for {', '.join(variables.covariates) or 'nothing'}"
    if dry_run:
        print(summary)
        return

    run = new_run(settings.resources, 1)
    describe_dataset(out_dir, None)
    log_dir = start_log(settings, run)
    log.info(summary)
    workflow = init_group_wf(settings, pooled, variables, run)
    if failures := execute(workflow, settings.resources, run, log_dir):
        raise failures[0].as_error()
    log.info("Done: %s, with its tables in %s", write_group_page(out_dir), out_dir / GROUP_DIR)


def init_group_wf(settings: Settings, pooled: Pooled, variables: Variables, run: Run) -> Workflow:
    workflow = new_workflow("group", settings.resources, run)
    add, methods = Branch(workflow, run, "group").add, pooled.sites[0].methods
    scans: list[tuple[str, ...]] = []
    tractograms: Files = {}
    for site in pooled.sites:
        for record in site.records:
            if site.folder == settings.out_dir.resolve() or record.has_streamlines:
                for role, path in record.template_tractograms.items():
                    tractograms[f"{len(scans)}:{role}"] = path
                person, session, run_label = record.scan.columns.values()
                scans.append((site.prefix + person, session, run_label))
    bundles = tuple(methods["Atlas"]["Bundles"])
    labelers = tuple(sorted(methods["Parameters"]["labelers"]))
    compare = add("compare", Compare(tuple(scans), labelers, bundles, settings.seed), tractograms)
    profiles_gb = 12 * 100 * 4 * 3 * len(labelers) * len(bundles) * len(pooled.cohort.scans) / 2**30
    step = Analyse(pooled, variables, settings.analysis, settings.seed)
    analyse = add("analyse", step, after=[compare], extra_memory_gb=2 * profiles_gb)
    records = [record for site in pooled.sites for record in site.records]
    first = pooled.sites[0]
    content = methods | {
        "Sources": [site.folder.as_uri() for site in pooled.sites],
        "OwnPrefix": first.prefix if first.folder == settings.out_dir.resolve() else None,
        "RandomSeed": settings.seed,
        "Ran": steps_that_ran(records) if records else methods["Ran"],
    }
    add("publish", PublishGroup(settings.out_dir, content), after=[analyse])
    return workflow
