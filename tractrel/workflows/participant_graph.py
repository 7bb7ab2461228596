"""The participant level's graph. This module only wires."""

from collections.abc import Sequence
from dataclasses import dataclass

from nipype.pipeline.engine import Node, Workflow

from tractrel.atlas import store
from tractrel.bids.scan import SCALAR, Scan, anisotropy_role
from tractrel.workflows.engine import new_workflow
from tractrel.workflows.nodes import Branch, Run
from tractrel.workflows.plan import fills
from tractrel.workflows.preparation import Prepared, Target, init_preparation
from tractrel.workflows.step import MODEL
from tractrel.workflows.steps.adopt import AdoptOrientations
from tractrel.workflows.steps.autoencoder import FindAutoencoder
from tractrel.workflows.steps.classify import Classify
from tractrel.workflows.steps.clean import Clean
from tractrel.workflows.steps.export import Export
from tractrel.workflows.steps.figure import DrawRegistration
from tractrel.workflows.steps.fill import Fill
from tractrel.workflows.steps.label import Label
from tractrel.workflows.steps.measure import Measure
from tractrel.workflows.steps.publish import Publish
from tractrel.workflows.steps.quality import JudgeClusters
from tractrel.workflows.steps.randomized_sift import RandomizedSift
from tractrel.workflows.study import Study

_SIFT_GB_PER_GB_OF_TRACTOGRAM = 2.0


@dataclass(frozen=True)
class _Shared:
    """The nodes that all of a scan's labelers draw on."""

    start: Prepared
    autoencoder: Node | None
    orientations: Node | None
    plausibility: Node | None


def init_participant_wf(study: Study, scans: Sequence[Scan], run: Run) -> Workflow:
    settings, methods = study.settings, study.methods
    workflow = new_workflow("participant", settings.resources, run)
    target = Target(study.atlas.space, study.template, study.atlas.folder, settings.parcellation)
    prepared = init_preparation(workflow, run, scans, target, methods, settings.seed)
    users = [scan for scan in scans if "fiesta" in methods.labelers or fills(scan, methods)]
    autoencoder = (
        _init_autoencoder(Branch(workflow, run, "atlas", [s.id for s in users]), study)
        if users
        else None
    )
    for scan, start in zip(scans, prepared, strict=True):
        orientations = start.orientations
        if not orientations and (fills(scan, methods) or methods.plausibility == "rsift"):
            orientations = start.branch.add(
                "orientations", AdoptOrientations(), scan.having("tractogram", "fod", "peaks")
            )
        used = autoencoder if "fiesta" in methods.labelers or fills(scan, methods) else None
        shared = _Shared(
            start, used, orientations, _init_plausibility(study, scan, start, orientations, run)
        )
        for labeler in methods.labelers:
            _init_bundles(study, scan, shared, labeler)
        start.branch.add("sketch", DrawRegistration(study.template), after=[start.register])
        publish = Publish(
            scan,
            settings.out_dir,
            study.atlas_record,
            study.methods_record,
            settings.seed,
            _sharing_a_warp(scan, scans),
            run.messages_dir / f"done_{scan.id.stem}",
        )
        start.branch.add("publish", publish, after=[*start.branch.nodes, used])
    return workflow


def _init_autoencoder(branch: Branch, study: Study) -> Node:
    atlas, with_thresholds = study.source_atlas, "fiesta" in study.methods.labelers
    own = {
        "weights": atlas.extra(store.AUTOENCODER),
        "thresholds": atlas.extra(store.LATENT_THRESHOLDS),
    }
    step = FindAutoencoder(atlas.folder, atlas.content_hash, with_thresholds)
    return branch.add(
        "autoencoder",
        step,
        {role: path for role, path in own.items() if path},
    )


def _init_plausibility(
    study: Study, scan: Scan, start: Prepared, orientations: Node | None, run: Run
) -> Node | None:
    settings, methods, given = study.settings, study.methods, scan.having("tractogram")
    if methods.plausibility == "rsift":
        size_gb = (
            given["tractogram"].stat().st_size / 2**30 if given else methods.n_streamlines / 1e6
        )
        memory_gb = run.threads * (0.5 + _SIFT_GB_PER_GB_OF_TRACTOGRAM * size_gb)
        step = RandomizedSift(methods.rsift_tau, settings.seed)
        return start.branch.add("plausibility", step, given, [start.track, orientations], memory_gb)
    if settings.classifier:
        given[f"{MODEL}classifier"] = settings.classifier
        return start.branch.add("plausibility", Classify(), given, [start.track, start.register])
    return None


def _sharing_a_warp(scan: Scan, scans: Sequence[Scan]) -> tuple[str, ...]:
    def source(of: Scan) -> object:
        return of.having("to_template:", "to_native:") or of.having("t1w")

    others = (other for other in scans if other.id.subject == scan.id.subject and other is not scan)
    return tuple(
        other.id.stem for other in others if source(scan) and source(other) == source(scan)
    )


def _init_bundles(study: Study, scan: Scan, shared: _Shared, labeler: str) -> None:
    settings, methods, atlas, start = study.settings, study.methods, study.atlas, shared.start
    add, seed = start.branch.add, settings.seed
    given, after = (
        scan.having("tractogram", "mask", SCALAR),
        [start.reconstruct, start.track, start.register, shared.plausibility],
    )
    if labeler == "fiesta":
        after.append(shared.autoencoder)
    if labeler == "dfc":
        given |= start.given_parcels | {f"{MODEL}dfc": atlas.folder / store.DFC_MODEL}
        after.append(start.parcels)
    label = Label(
        labeler,
        atlas.folder,
        atlas.content_hash,
        study.bundles,
        methods.threshold_scale,
        methods.min_acceptance,
    )
    stages = [add(f"label_{labeler}", label, given, after)]
    if methods.clean:
        clean = Clean(labeler, methods.clean_embedding, methods.clean_rule, seed)
        stages.append(add(f"clean_{labeler}", clean, after=[start.register, *stages]))
    if fills(scan, methods):
        fill = Fill(
            labeler,
            atlas.folder,
            atlas.content_hash,
            study.bundles,
            methods.threshold_scale,
            methods.fill_candidates,
            methods.fill_sampler,
            seed,
            scan.id.stem,
        )
        after = [
            start.reconstruct,
            shared.orientations,
            start.register,
            shared.autoencoder,
            *stages,
        ]
        stages.append(
            add(f"fill_{labeler}", fill, scan.having(anisotropy_role(scan.files) or ""), after)
        )
    measure = add(
        f"measure_{labeler}",
        Measure(labeler, scan.id, atlas.folder, atlas.content_hash, study.template, study.bundles),
        scan.having(SCALAR),
        [start.reconstruct, start.register, *stages],
    )
    add(
        f"quality_{labeler}",
        JudgeClusters(labeler, scan.id, len(study.bundles)),
        start.given_parcels,
        [measure, start.parcels],
    )
    if settings.export_format:
        add(
            f"export_{labeler}",
            Export(labeler, settings.export_format, tuple(atlas.bundle_names)),
            after=stages,
        )
