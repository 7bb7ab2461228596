"""From a scan, or from a person's anatomy, to the template."""

from tractrel.engine.graph import Workflow, ports
from tractrel.engine.node import StepNode
from tractrel.inputs.bids.scan import Scan
from tractrel.steps.label.given import given_inputs
from tractrel.steps.register.parcels import WarpParcellation
from tractrel.steps.register.register import Register, RegisterAnatomy
from tractrel.steps.register.register_bundles import RegisterBundles

WARPS = ("to_template", "to_native")
INPUTS = ("tractogram", *WARPS, "t1w", "masks", "parcellation", "atlas", "template", "parcels")
OUTPUTS = (*WARPS, "registered", "template_masks", "parcels", "register_facts", "scan_to_t1w")


def init_anatomy_wf(seed: int = 0, name: str = "anatomy_wf") -> Workflow:
    """Register one T1w, however many scans use it.

    Inputs
    ------
    t1w, masks : the image, and the masks on it by their role
    template : the folder of the template's images

    Outputs
    -------
    to_template, to_native : ITK transforms that move points
    """
    workflow = Workflow(name)
    images, register = ("t1w", "masks", "template"), StepNode(RegisterAnatomy(seed=seed), "anatomy")
    workflow.link(ports("inputnode", images), register, *images)
    workflow.link(register, ports("outputnode", WARPS), *WARPS)
    return workflow


def init_registration_wf(
    scan: Scan, method: str, *, own_parcellation: bool = False, seed: int = 0
) -> Workflow:
    """Find or reuse a scan's warps, and judge them.

    Inputs
    ------
    fa : what is registered, if the scan has one
    md : shows where fluid is, if the scan has one
    tractogram, atlas : what is registered otherwise, or else the given bundles, and to what
    to_template, to_native : known transforms, for the methods "given" and "t1w"
    t1w : what those start from, for the method "t1w", a parcellation or a lesion on it
    masks : those that the scan brings, by their role
    template : the folder of the template's images
    parcellation : the person's own, if `own_parcellation`
    parcels : otherwise one in template space, or none

    Outputs
    -------
    to_template, to_native : ITK transforms that move points
    registered : the FA or the track density in template space
    template_masks : the scan's masks in template space, such as what it does not show
    parcels : the parcellation in template space
    register_facts : among them, whether it seems to have failed
    scan_to_t1w : the rigid transform of points, for the method "t1w" with FA or a tractogram
    """
    workflow = Workflow("registration_wf")
    inputnode, outputnode = ports("inputnode", ("fa", "md", *INPUTS)), ports("outputnode", OUTPUTS)
    shared = {"method": method, "aligned_with_t1w": scan.aligned_with_t1w, "trust": [*scan.trust]}
    if scan.has_only_bundles:
        of_all_tools = {own: each for tool in scan.bundles.values() for own, each in tool.items()}
        register = StepNode(RegisterBundles(**shared, **given_inputs(of_all_tools)), "register")
        workflow.link(inputnode, register, "atlas")
    else:
        register = StepNode(Register(**shared, seed=seed), "register")
        workflow.link(inputnode, register, "md", "fa" if scan.has_fa else "tractogram")
        if not scan.has_fa and method != "none":
            workflow.link(inputnode, register, "atlas")
        if method == "t1w" or own_parcellation or "t1w_lesion" in scan.files:
            workflow.link(inputnode, register, "t1w")
            workflow.link(register, outputnode, "scan_to_t1w")
    workflow.link(inputnode, register, *WARPS, "masks", "template")
    workflow.link(register, outputnode, *WARPS, "registered", "template_masks")
    workflow.link(register, outputnode, ("facts", "register_facts"))

    parcels = inputnode
    if own_parcellation and not scan.has_only_bundles:
        parcels = StepNode(WarpParcellation(), "parcels")
        workflow.link(inputnode, parcels, "parcellation", "template")
        # It lies on the T1w, whose warp is not the scan's if the head moved in between.
        workflow.link(register, parcels, ("to_t1w", "to_native"))
    workflow.link(parcels, outputnode, "parcels")
    return workflow
