"""What a run does to each scan: the decisions, and the same in words for `--dry-run`."""

from tractrel.bids.scan import SCALAR, Scan, anisotropy_role
from tractrel.errors import MissingInputError
from tractrel.workflows.settings import Methods
from tractrel.workflows.study import Study

_REGISTRATION = {
    "none": "skipped: the scan is in the template's space already",
    "given": "reuses the transforms above",
    "t1w": "from the T1w",
    "fa": "from FA, since there is no T1w",
    "streamlines": "from the streamlines (affine only), since there is no T1w and no FA",
}
NO_PEAKS = (
    "no fill: the scan has no FOD, peaks or DWI to check generated streamlines against. "
    "Add one with --derivatives, or pass --no-fill."
)


def registration_method(scan: Scan, space: str) -> str:
    if scan.space == space:
        return "none"
    if scan.having("to_template:", "to_native:"):
        return "given"
    if "t1w" in scan.files:
        return "t1w"
    return "fa" if scan.fit_tensor or anisotropy_role(scan.files) else "streamlines"


def fits_fod(scan: Scan, methods: Methods) -> bool:
    """Whether tractrel's own deconvolution has to run."""
    if "dwi" not in scan.files:
        return False
    if "tractogram" not in scan.files:
        return methods.tracker == "dipy"
    return (methods.fill and not scan.having("fod", "peaks")) or (
        methods.plausibility == "rsift" and "fod" not in scan.files
    )


def fills(scan: Scan, methods: Methods) -> bool:
    return methods.fill and bool(scan.having("fod", "peaks", "dwi"))


def check_plan(study: Study, scan: Scan) -> None:
    """Raise for a step that cannot run on this scan, and warn of one that is dropped."""
    methods = study.methods
    if methods.plausibility == "rsift" and not scan.having("fod", "dwi"):
        raise MissingInputError(
            f"{scan.files['tractogram']}: has no FOD or DWI beside it, which randomized SIFT "
            "needs. Add one with --derivatives, or use --plausibility classifier."
        )
    needs_parcels = "dfc" in methods.labelers and study.atlas.clustering.get("Anatomy")
    if needs_parcels and not (study.settings.parcellation or "parcellation" in scan.files):
        raise MissingInputError(
            f"{study.atlas.folder}: its DFC network was trained with a parcellation. "
            "Pass --parcellation, or put the scan's own aparc+aseg beside its T1w."
        )
    if methods.fill and not fills(scan, methods):
        scan.warnings.append(NO_PEAKS)


def describe_plan(study: Study, scan: Scan, refusal: str | None) -> str:
    lines = [scan.id.stem, *(f"  {role:<16} {path}" for role, path in scan.files.items())]
    if refusal:
        return "\n".join([*lines, f"  REFUSED: {refusal}"])
    methods, atlas = study.methods, study.atlas
    models = [
        name for name, on in (("tensor", scan.fit_tensor), ("CSD", fits_fod(scan, methods))) if on
    ]
    tracked = f"{methods.n_streamlines:,} streamlines with {methods.tracker}"
    no_fill = (
        "the atlas holds clusters"
        if atlas.clustering
        else "no peaks"
        if methods.fill
        else "--no-fill"
    )
    steps = {
        "reconstruct": " and ".join(models) or "skipped: no model is needed from DWI",
        "track": "skipped: the scan has a tractogram" if "tractogram" in scan.files else tracked,
        "register": _REGISTRATION[registration_method(scan, atlas.space)],
        "filter": "skipped: --plausibility none"
        if methods.plausibility == "none"
        else methods.plausibility,
        "label": f"{len(study.bundles)} bundles of {atlas.name} by {', '.join(methods.labelers)}",
        "clean": f"FiberNeat ({methods.clean_embedding})"
        if methods.clean
        else "skipped: --no-clean",
        "fill": f"{methods.fill_candidates:,} candidates a bundle"
        if fills(scan, methods)
        else f"skipped: {no_fill}",
        "profile": "every scalar map"
        if scan.fit_tensor or scan.having(SCALAR)
        else "skipped: no scalar map",
    }
    lines += [f"  > {name:<14} {what}" for name, what in steps.items()]
    lines += [f"  note: {text}" for text in scan.notes]
    return "\n".join(lines + [f"  warning: {text}" for text in scan.warnings])
