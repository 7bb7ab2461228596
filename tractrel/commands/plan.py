"""What a run does to each scan: the decisions, and the same in words for `--dry-run`."""

import math
from collections.abc import Iterator

from tractrel.atlas.labelers import LABELERS
from tractrel.commands.study import Study
from tractrel.derivatives.methods import Methods, is_given
from tractrel.errors import MissingInputError
from tractrel.inputs.bids.lesions import check_template_lesion
from tractrel.inputs.bids.scan import REVERSED, SCALAR, Scan
from tractrel.inputs.checks.acquisition import read_scheme
from tractrel.inputs.raw.earlier_correction import NOBODY
from tractrel.io.files import size_and_time
from tractrel.io.images import read_header
from tractrel.steps.models.catalogue import UNFITTED_MODEL, Model, models_for
from tractrel.steps.prepare.series_checks import HEAD_MOTION, STRAY_VOLUMES, TURNED_GRADIENTS
from tractrel.steps.regions.reading import require_labels
from tractrel.steps.register.registering import BY_BUNDLES
from tractrel.steps.register.t1w_alignment import NO_T1W_TO_EXPORT, obstacle_to_t1w
from tractrel.trust import Check, Consequence
from tractrel.workflows.plan import ScanPlan

_REGISTRATION = {
    "none": "skipped: the scan is in the template's space already",
    "given": "reuses the transforms above",
    "t1w": "from the T1w",
    "fa": "from FA, since there is no T1w",
    "streamlines": "from the streamlines (affine only), since there is no T1w and no FA",
    BY_BUNDLES: "from the bundles (a shift, a turn and a scale), since there is no FA",
}
NO_FILL = Check("no_fill", Consequence.NOTE)


def registration_method(scan: Scan, space: str) -> str:
    if scan.space == space:
        return "none"
    if scan.having("to_template:", "to_native:"):
        return "given"
    if scan.has_only_bundles:
        return "t1w" if scan.aligned_with_t1w else BY_BUNDLES
    if "t1w" in scan.files:
        return "t1w"
    return "fa" if scan.has_fa else "streamlines"


def tracks_bundles(scan: Scan, methods: Methods) -> bool:
    if methods.track_bundles == "always":
        return bool(scan.having("fod", "dwi"))
    return methods.track_bundles == "auto"


def fills(scan: Scan, methods: Methods) -> bool:
    return methods.fill and bool(scan.having("fod", "peaks", "dwi"))


def _models(scan: Scan, methods: Methods) -> tuple[list[Model], dict[str, str]]:
    """Those whose maps are fitted, and by name, why the others are not."""
    if scan.fit_tensor:
        return models_for(read_scheme(*scan.parts), methods.diffusion_models)
    reason = "the scan brings its own FA" if "dwi" in scan.files else "the scan uses no DWI"
    return [], dict.fromkeys(methods.diffusion_models[1:], reason)


def steps_for_scan(scan: Scan, methods: Methods, space: str) -> ScanPlan:
    """Decide which steps the scan needs to reach the template `space`, and size their memory."""
    registration = registration_method(scan, space)
    tracks = methods.needs_whole_brain and "tractogram" not in scan.files
    needs_fod = methods.plausibility == "rsift" or tracks_bundles(scan, methods)
    lacks_orientations = (methods.fill and not scan.having("fod", "peaks")) or (
        needs_fod and "fod" not in scan.files
    )
    fits_fod = "dwi" in scan.files and (methods.tracker == "dipy" if tracks else lacks_orientations)
    tracks_on_fod = tracks_bundles(scan, methods) and "fod" in scan.files
    needs_orientations = fills(scan, methods) or tracks_on_fod or methods.plausibility == "rsift"
    dwi = read_header(scan.files["dwi"]) if "dwi" in scan.files else None
    tractogram, adopts = (
        scan.files.get("tractogram"),
        needs_orientations and not (tracks or fits_fod),
    )
    given_gb = size_and_time(tractogram)[0] / 2**30 if tractogram else 0
    return ScanPlan(
        scan,
        registration,
        fits_fod=fits_fod,
        tracks=tracks,
        own_parcellation="parcellation" in scan.files
        and (registration == "t1w" or scan.aligned_with_t1w),
        adopts_orientations=adopts,
        fills=fills(scan, methods),
        tracks_bundles=tracks_bundles(scan, methods),
        volume_gb=4 * math.prod(dwi.grid.shape) / 2**30 if dwi else 0,
        n_volumes=sum(read_header(part["dwi"]).n_volumes for part in scan.parts),
        tractogram_gb=methods.n_streamlines / 1e6 if tracks else given_gb,
        pools_bundles=adopts and not tractogram,
    )


def check_plan(study: Study, scan: Scan) -> None:
    """Raise for a step that cannot run on this scan, and warn of one that is dropped."""
    methods = study.methods
    with scan.checking():
        check_template_lesion(scan, study.template / "mask.nii.gz")
    if methods.plausibility == "rsift" and not scan.having("fod", "dwi"):
        raise MissingInputError(
            f"{scan.files['tractogram']}: has no FOD or DWI beside it, which randomized SIFT "
            "needs. Add one with --derivatives, or use --plausibility classifier."
        )
    if methods.track_bundles == "always" and not tracks_bundles(scan, methods):
        raise MissingInputError(
            f"{scan.files['tractogram']}: has no FOD or DWI beside it, which --track-bundles "
            "always needs. Add one with --derivatives, or leave the option out."
        )
    has_parcels = bool(study.settings.parcellation or "parcellation" in scan.files)
    if any(each.own_labels for each in study.regions):
        has_own = steps_for_scan(scan, methods, study.atlas.space).own_parcellation
        source = scan.files["parcellation"] if has_own else study.settings.parcellation
        require_labels(study.regions, source)
    for name in LABELERS.keys() & methods.labelers:
        LABELERS[name].check_scan(study.atlas, has_parcels)
    for name, reason in _models(scan, methods)[1].items():
        if name in study.settings.asked_models:
            scan.report(UNFITTED_MODEL, f"{name} is not fitted: {reason}.")
    if study.settings.export_space == "T1w" and (obstacle := obstacle_to_t1w(scan)):
        scan.report(
            NO_T1W_TO_EXPORT,
            f"--export-space T1w: {obstacle}. Until then its bundles are exported in its own "
            "space, without space-T1w in their names.",
        )
    if methods.fill and not fills(scan, methods):
        scan.report(
            NO_FILL,
            "no fill: the scan has no FOD, peaks or DWI to check generated streamlines against. "
            "Add one with --derivatives, or pass --no-fill.",
        )


def _correction(scan: Scan, methods: Methods) -> str:
    if not scan.corrects:
        is_raw = scan.acquisition.get("CorrectedBy") == NOBODY
        reason = "the scan brings what was made from it" if is_raw else "it is preprocessed"
        return f"skipped: {'--correct never' if methods.correct == 'never' else reason}"
    joining = f"{len(scan.parts)} parts joined; " if len(scan.parts) > 1 else ""
    opposite = own.name if (own := scan.files.get(f"{REVERSED}dwi")) else "its opposite parts"
    unwarping = f"unwarped with {opposite}" if scan.unwarps else "not unwarped"
    return f"{joining}head motion and eddy currents; {unwarping}"


def _dwi_checks(scan: Scan) -> str:
    axes = {"fsl": "FSL's axes", "voxel": "voxel axes"}[scan.bvec_axes]
    checks = {
        TURNED_GRADIENTS: "a flipped, swapped or turned table is corrected",
        HEAD_MOTION: "head motion is measured",
        STRAY_VOLUMES: "derived and empty volumes are left out, and gain and dark slices mended",
    }
    with scan.checking():
        done = [what for check, what in checks.items() if check.applies]
    return "; ".join([f"gradients in {'world axes' if 'grad' in scan.files else axes}", *done])


def _labelling(study: Study, scan: Scan) -> Iterator[str]:
    if own := [name for name in study.methods.labelers if not is_given(name)]:
        yield f"{len(study.bundles)} bundles of {study.atlas.name} by {', '.join(own)}"
    if study.regions:
        yield f"{', '.join(each.name for each in study.regions)} by regions"
    for labeler, bundles in scan.bundles.items():
        yield f"{len({each.name for each in bundles.values()})} bundles as they are, as {labeler}"


def describe_plan(study: Study, scan: Scan, refusal: str | None) -> str:
    """The scan's files and steps, as `--dry-run` prints them."""
    lines = [scan.id.stem, *(f"  {role:<16} {path}" for role, path in scan.files.items())]
    if refusal:
        notes = (f"  note: {text}" for text in scan.notes)
        return "\n".join([*lines, *notes, f"  REFUSED: {refusal}"])
    methods, atlas = study.methods, study.atlas
    plan = steps_for_scan(scan, methods, atlas.space)
    mapped, unfitted = _models(scan, methods)
    models = [model.name for model in mapped] + (["CSD"] if plan.fits_fod else [])
    tracked = f"{methods.n_streamlines:,} streamlines with {methods.tracker}"
    no_fill = "no peaks" if methods.fill else "--no-fill"
    source = "the FOD" if scan.having("fod", "dwi") else "the tractogram's own directions"
    fitted = (name for model in mapped for name in model.maps)
    given = (
        f"{name} (if it lies on the scan)" if name in scan.unproven else name
        for name in (role.removeprefix(SCALAR) for role in scan.having(SCALAR))
    )
    steps = {
        "correct": _correction(scan, methods) if models else "skipped: no DWI is used",
        "reconstruct": " and ".join(models) or "skipped: no model is needed from DWI",
        **{name: f"not fitted: {why}" for name, why in unfitted.items() if "dwi" in scan.files},
        "check DWI": _dwi_checks(scan) if models else "skipped: it is not used",
        "track": "skipped: the scan has a tractogram" if "tractogram" in scan.files else tracked,
        "register": _REGISTRATION[plan.registration],
        "filter": "skipped: --plausibility none"
        if methods.plausibility == "none"
        else methods.plausibility,
        "label": "; ".join(_labelling(study, scan)),
        "rules": "corridor, midline, ends, length, direction and core"
        if methods.anatomy
        else f"skipped: {'the atlas holds clusters' if atlas.clustering else '--no-anatomy'}",
        "corridors": f"thin bundles are tracked on {source}"
        if plan.tracks_bundles
        else "not tracked: it would undo the filter"
        if methods.is_filtered
        else f"not tracked: --track-bundles {methods.track_bundles}",
        "clean": f"FiberNeat ({methods.clean_embedding})"
        if methods.clean
        else "skipped: --no-clean",
        "fill": f"{methods.fill_candidates:,} candidates a bundle"
        if plan.fills
        else f"skipped: {'the atlas holds clusters' if atlas.clustering else no_fill}",
        "profile": ", ".join(sorted({*fitted, *given})) or "skipped: no scalar map",
    }
    if not methods.needs_whole_brain:
        steps |= dict.fromkeys(("track", "rules", "corridors"), "skipped: the bundles are given")
    lines += [f"  > {name:<14} {what}" for name, what in steps.items()]
    lines += [f"  note: {text}" for text in scan.notes]
    return "\n".join(lines + [f"  warning: {text}" for text in scan.warnings])
