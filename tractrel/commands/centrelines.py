"""One model for the whole cohort of each given bundle that the atlas lacks.

It is drawn from the study's first people, whoever this job is for, and kept in the output folder.
So every job finds the same one, and people who join later move nobody's nodes.
"""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from tractrel.atlas.extended import extended
from tractrel.commands.plan import steps_for_scan
from tractrel.commands.study import Study
from tractrel.engine.execution import Execution, new_run
from tractrel.engine.graph import set_inputs
from tractrel.errors import BadDataError, TractrelError
from tractrel.geometry.streamlines import Streamlines
from tractrel.inputs.bids.discovery import find_scans
from tractrel.inputs.bids.scan import GivenBundle, Scan, natural_key
from tractrel.inputs.checks.preflight import refusals
from tractrel.inputs.other_tools.given import GivenBundles
from tractrel.io.files import exclusive, read_json
from tractrel.io.streamlines.bundle_files import BundleFile
from tractrel.io.streamlines.files import write_streamlines
from tractrel.runtime.progress import log, some_of
from tractrel.steps.label.given import SampleBundles, given_inputs
from tractrel.steps.measure.science.summary import MIN_STREAMLINES
from tractrel.trust import Check, Consequence
from tractrel.workflows.sampling import init_sampling_wf

NO_CENTRELINE = Check("no_centreline", Consequence.NOTE)
FOLDER = "centrelines"
_N_REFERENCE_SCANS = 5
_ROUNDS = 2  # of the study's people, before this job's own scans are tried


def tell_of_given(study: Study) -> None:
    if not (given := study.given):
        return
    for tool in given.tools:
        names = given.given_as(tool)
        log.info("%s: %d bundles from %s", tool.labeler, len(names), tool.root)
        pairs = [f"{' + '.join(own)} = {name}" for name, own in names.items() if own != [name]]
        if pairs:
            log.info("%s: taken as %s", tool.labeler, ", ".join(pairs))
    if beyond := given.beyond_the_atlas:
        log.info(
            "Not in the atlas, so measured along the cohort's own centrelines: %s. If the atlas "
            "has one under another name, say so with --bundle-names.",
            ", ".join(beyond),
        )


def with_centrelines(study: Study, scans: Sequence[Scan]) -> Study:
    """`scans` are this job's, which have passed their checks."""
    if not (given := study.given):
        return study
    folder = study.settings.out_dir / FOLDER / f"space-{study.atlas.space}"
    paths = {name: folder / f"{name}.trx" for name in given.beyond_the_atlas}

    def lacking() -> list[str]:
        return [name for name, path in paths.items() if not path.exists()]

    with exclusive(study.settings.out_dir / "logs" / FOLDER):
        tried: set[str] = set()
        for _ in range(_ROUNDS):
            people = _reference_scans(given, lacking(), tried)
            _store(study, _checked_scans(study, people), {name: paths[name] for name in lacking()})
            tried |= {*people}
        others = [scan for scan in scans if scan.id.subject not in tried]
        _store(study, others[:_N_REFERENCE_SCANS], {name: paths[name] for name in lacking()})
    if left_out := lacking():
        NO_CENTRELINE.report(
            "Left out, since the atlas lacks them and no scan that was tried gives a usable one: "
            f"{some_of(left_out, 20)}. They have under {MIN_STREAMLINES} streamlines, lie on the "
            "wrong side, or the scans or their registrations failed."
        )
    for tool in given.tools:
        if set(given.given_as(tool)) <= set(left_out):
            raise BadDataError(
                f"{tool.root}: none of its bundles can be measured. Check the scans with --dry-run."
            )
    stored = {name: path for name, path in paths.items() if name not in left_out}
    return replace(study, extended_atlas=extended(study.atlas, stored))


def _reference_scans(
    given: GivenBundles, names: Collection[str], tried: Collection[str]
) -> list[str]:
    """The first people who have each of these bundles."""
    holders = defaultdict(set)
    for file, own_names in (each for tool in given.tools for each in tool.files.items()):
        for name in map(given.reported.get, own_names):
            if name in names and file.entities["subject"] not in tried:
                holders[name].add(file.entities["subject"])
    firsts = {
        each
        for own in holders.values()
        for each in sorted(own, key=natural_key)[:_N_REFERENCE_SCANS]
    }
    return sorted(firsts, key=natural_key)


def _checked_scans(study: Study, people: Sequence[str]) -> list[Scan]:
    if not people:
        return []
    selection = replace(study.settings.selection, participants=tuple(people), sessions=())
    try:
        scans = find_scans(selection, study.atlas.space, study.given)
    except TractrelError:  # their own jobs tell of it
        return []
    firsts = list({scan.id.subject: scan for scan in reversed(scans)}.values())[::-1]
    refused = refusals(firsts)
    return [scan for scan in firsts if scan.id.stem not in refused]


def _wanted(scan: Scan, names: Collection[str]) -> dict[str, GivenBundle]:
    """Where two tools use one name, the first gives the bundle."""
    offers = (each for own in reversed(scan.bundles.values()) for each in own.items())
    return {own: bundle for own, bundle in offers if bundle.name in names}


def _store(study: Study, scans: Sequence[Scan], paths: dict[str, Path]) -> None:
    settings, atlas, references = study.settings, study.atlas, []
    for scan in scans:
        if bundles := _wanted(scan, paths):
            plan = steps_for_scan(scan, study.methods, atlas.space)
            fits = plan.fits_fod and scan.fit_tensor
            only_registration = replace(
                plan, tracks=False, own_parcellation=False, pools_bundles=False, fits_fod=fits
            )
            inputs = given_inputs(bundles) | {"midline_x": atlas.midline_x, "trust": [*scan.trust]}
            references.append((only_registration, SampleBundles(**inputs)))
    if not references:
        return
    log.info(
        "Making centrelines for %d bundles from %s (once)",
        *(len(paths), ", ".join(plan.scan.id.stem for plan, _ in references)),
    )
    workflow = init_sampling_wf(references, study.methods, settings.seed)
    set_inputs(workflow, template=study.template, atlas=atlas.folder)
    run = new_run(settings.resources, len(references))
    outputs = Execution(workflow, replace(settings.resources, write_graph=False), run).run().outputs
    _pool([outputs[p.scan.id.stem] for p, _ in references if p.scan.id.stem in outputs], paths)


def _pool(samples: Sequence[Mapping[str, str]], paths: Mapping[str, Path]) -> None:
    """A centreline serves all later scans, so none comes from a failed registration."""
    files = [
        BundleFile(Path(each["sample"]))
        for each in samples
        if not read_json(Path(each["facts"]))["RegistrationFailed"]
    ]
    for name, path in paths.items():
        if usable := [file for file in files if file.count(name) >= MIN_STREAMLINES]:
            parts = (file.read(name).streamlines for file in usable)
            write_streamlines(path, Streamlines.concatenate(parts))
