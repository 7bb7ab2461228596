"""From DWI to maps, fibre orientations and a whole-brain tractogram."""

from collections.abc import Iterator, Sequence

from tractrel.derivatives.methods import Methods
from tractrel.engine.graph import Workflow, ports, same
from tractrel.engine.node import StepNode
from tractrel.steps.models.reconstruct import Reconstruct
from tractrel.steps.track.mrtrix_tracking import MrtrixFod, MrtrixTrack
from tractrel.steps.track.track import Track

SERIES = ("dwi", "bval", "bvec", "grad")
CHECKED = ("masks", "tractogram", "scalars")  # all must lie on the series
LESION_IMAGES = ("t1w", "template")
OUTPUTS = ("mask", "tensor_maps", "fa", "md", "fod", "peaks", "tractogram")
# Float32 volumes in memory: copies of the series while models are fitted, and a tracker's own.
_DWI_COPIES = 2
_FOD_VOLUMES = 150


def init_diffusion_wf(
    methods: Methods,
    *,
    fit_tensor: bool,
    fit_fod: bool,
    track: bool,
    bvec_axes: str = "fsl",
    trust: Sequence[str] = (),
    unproven: Sequence[str] = (),
    lesion_on: Sequence[str] = (),
    seed: int = 0,
    scan: str = "",
    volume_gb: float = 0,
    n_volumes: int = 0,
) -> Workflow:
    """Fit what is asked for, and track. `volume_gb` and `n_volumes` size the memory requests.

    Inputs
    ------
    dwi : the preprocessed series
    bval, bvec, grad : its gradients, in FSL's two files or in MRtrix3's one
    masks : those that the scan brings, by their role
    tractogram, scalars : those that the scan brings, to check that they lie on the series;
        the `unproven` maps are checked later
    t1w, template : used only if `lesion_on` names them, to place a mask that was drawn there

    Outputs
    -------
    mask : the brain, unless the scan brings one without holes
    tensor_maps, fa, md : all maps by name, and two of them alone, if `fit_tensor`
    fod, peaks : if `fit_fod` or `track`
    tractogram : if `track`
    """
    workflow = Workflow("diffusion_wf")
    workflow.describe(
        describe_diffusion(methods, fit_tensor, fit_fod, [methods.tracker] if track else [])
    )
    inputnode, outputnode = (
        ports("inputnode", (*SERIES, *CHECKED, *LESION_IMAGES)),
        ports("outputnode", OUTPUTS),
    )
    fitting_gb = volume_gb * (_DWI_COPIES * n_volumes + _FOD_VOLUMES)
    reconstruct = StepNode(
        Reconstruct(
            fit_tensor=fit_tensor,
            fit_fod=fit_fod,
            needs_shells=track and methods.tracker == "mrtrix",
            bvec_axes=bvec_axes,
            trust=list(trust),
            unproven=list(unproven),
        ),
        "reconstruct",
        extra_memory_gb=fitting_gb,
    )
    workflow.connect([
        (inputnode, reconstruct, same("dwi", "bval", "bvec", "grad")),
        (inputnode, reconstruct, same("masks", "tractogram", "scalars")),
        (reconstruct, outputnode, same("mask", "tensor_maps", "fa", "md")),
    ])  # fmt: skip
    for image in lesion_on:
        workflow.connect(inputnode, image, reconstruct, image)

    orientations, tracker = reconstruct, None
    tracking = {"n_streamlines": methods.n_streamlines, "seed": seed, "scan": scan}
    if track and methods.tracker == "mrtrix":
        orientations = StepNode(MrtrixFod(), "fod", extra_memory_gb=fitting_gb)
        tracker = StepNode(
            MrtrixTrack(sift_target=methods.sift_target, **tracking),
            "track",
            extra_memory_gb=methods.n_streamlines / 1e6 if methods.sift_target else 0,
        )
        workflow.connect([
            (reconstruct, orientations, [*same("dwi", "grad", "sound"), ("brain", "mask")]),
            (orientations, tracker, same("fod", "tracking_mask")),
        ])  # fmt: skip
    elif track:
        tracker = StepNode(Track(**tracking), "track", extra_memory_gb=volume_gb * _FOD_VOLUMES)
        workflow.connect([
            (inputnode, tracker, same("dwi")),
            (reconstruct, tracker, same("fod", "peaks", "fa", "md")),
        ])  # fmt: skip
    workflow.connect([(orientations, outputnode, same("fod", "peaks"))])
    if tracker:
        workflow.connect(tracker, "tractogram", outputnode, "tractogram")
    return workflow


def describe_diffusion(
    methods: Methods,
    fit_tensor: bool,
    fit_fod: bool,
    trackers: Sequence[str],
    orders: Sequence[int] = (),
) -> Iterator[str]:
    """The harmonic `orders` are known only once the scans have been fitted."""
    if fit_tensor:
        yield "Diffusion tensors were fitted by weighted least squares."
    if fit_fod:
        order = f" (order {' or '.join(map(str, orders))})" if orders else ""
        shells = ", with several tissues where there were several shells (Jeurissen et al. 2014)"
        yield (
            f"Fibre orientations were estimated by constrained spherical deconvolution{order}"
            f"{shells}."
        )
    count = f"{methods.n_streamlines:,}"
    if "dipy" in trackers:
        yield f"Probabilistic tracking gave {count} streamlines per scan."
    if "mrtrix" in trackers:
        yield (
            "Multi-tissue deconvolution and iFOD2 in MRtrix3 (Tournier et "
            f"al. 2019) gave {count} streamlines per scan."
        )
        if methods.sift_target:
            yield f"SIFT (Smith et al. 2013) reduced them to at most {methods.sift_target:,}."
