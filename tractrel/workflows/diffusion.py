"""From DWI to maps, fibre orientations and a whole-brain tractogram."""

from tractrel.derivatives.methods import Methods
from tractrel.engine.graph import Workflow, ports
from tractrel.engine.node import StepNode
from tractrel.inputs.bids.scan import PART, REVERSED
from tractrel.steps.correct.correct import CorrectSeries
from tractrel.steps.models.fit import FitModels
from tractrel.steps.prepare.series import PrepareSeries
from tractrel.steps.track.mrtrix_tracking import MrtrixFod, MrtrixTrack
from tractrel.steps.track.track import Track
from tractrel.workflows.plan import ScanPlan

SERIES = ("dwi", "bval", "bvec", "grad")
CHECKED = ("masks", "tractogram", "scalars")  # all must lie on the series
LESION_IMAGES = ("t1w", "template")
OUTPUTS = ("fitted_maps", "noise", "fa", "md", "fod", "peaks", "tractogram")
# Float32 volumes in memory: copies of the series while models are fitted, and a tracker's own.
_DWI_COPIES = 2
_FOD_VOLUMES = 150


def init_diffusion_wf(plan: ScanPlan, methods: Methods, seed: int = 0) -> Workflow:
    """Correct or only prepare the series, fit it, and track, as far as the plan asks.

    Inputs
    ------
    dwi : the series, or its first part; the plan has any others
    bval, bvec, grad : its gradients, in FSL's two files or in MRtrix3's one
    masks : those that the scan brings, by their role
    tractogram, scalars : those that the scan brings, to check that they lie on the series
    t1w, template : used only to place a lesion's mask that was drawn there

    Outputs
    -------
    fitted_maps, fa, md : all maps by name, and two of them alone, unless the scan brings its own
    noise : of the fitted maps, if the series has enough volumes to show it
    fod, peaks, tractogram : where they are made
    masks : those that the scan brings, as they lie on the series that is fitted
    """
    scan, workflow = plan.scan, Workflow("diffusion_wf")
    inputnode = ports("inputnode", (*SERIES, *CHECKED, *LESION_IMAGES))
    outputnode = ports("outputnode", (*OUTPUTS, "masks"))
    fitting_gb = plan.volume_gb * (_DWI_COPIES * plan.n_volumes + _FOD_VOLUMES)
    preparing = (CorrectSeries if scan.corrects else PrepareSeries)(
        fit_tensor=scan.fit_tensor,
        needs_shells=plan.tracks and methods.tracker == "mrtrix",
        bvec_axes=scan.bvec_axes,
        trust=list(scan.trust),
        unproven=list(scan.unproven),
    )
    if scan.corrects:
        preparing.inputs.others = scan.having(PART, REVERSED)
        preparing.inputs.encodings = {start: list(own) for start, own in scan.encodings.items()}
    prepare = StepNode(preparing, "prepare", extra_memory_gb=fitting_gb)
    fitting = FitModels(
        fit_maps=scan.fit_tensor,
        diffusion_models=list(methods.diffusion_models),
        fit_fod=plan.fits_fod,
    )
    fit = StepNode(fitting, "reconstruct", extra_memory_gb=fitting_gb)
    lesion_on = (image for image in LESION_IMAGES if f"{image}_lesion" in scan.files)
    workflow.link(inputnode, prepare, *SERIES, *CHECKED, *lesion_on)
    workflow.link(prepare, fit, "series")
    workflow.link(fit, outputnode, "fitted_maps", "noise", "fa", "md")
    workflow.link(prepare if scan.corrects else inputnode, outputnode, "masks")

    orientations, tracker = fit, None
    tracking = {"n_streamlines": methods.n_streamlines, "seed": seed, "scan": scan.id.stem}
    if plan.tracks and methods.tracker == "mrtrix":
        orientations = StepNode(MrtrixFod(), "fod", extra_memory_gb=fitting_gb)
        tracker = StepNode(
            MrtrixTrack(sift_target=methods.sift_target, **tracking),
            "track",
            extra_memory_gb=methods.n_streamlines / 1e6 if methods.sift_target else 0,
        )
        workflow.link(prepare, orientations, "dwi", "grad", "without_lesion", ("brain", "mask"))
        workflow.link(orientations, tracker, "fod", "tracking_mask")
    elif plan.tracks:
        tracker = StepNode(
            Track(**tracking), "track", extra_memory_gb=plan.volume_gb * _FOD_VOLUMES
        )
        workflow.link(inputnode, tracker, "dwi")
        workflow.link(fit, tracker, "fod", "peaks", "fa", "md")
    workflow.link(orientations, outputnode, "fod", "peaks")
    if tracker:
        workflow.link(tracker, outputnode, "tractogram")
    return workflow
