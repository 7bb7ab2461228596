"""From a scan, or from a person's anatomy, to the template."""

from collections.abc import Sequence

from tractrel.engine.graph import Workflow, ports, same
from tractrel.engine.node import StepNode
from tractrel.steps.register.parcels import WarpParcellation
from tractrel.steps.register.register import Register, RegisterAnatomy

WARPS = ("to_template", "to_native")
OUTPUTS = (*WARPS, "registered", "template_masks", "parcels", "register_facts")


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
    inputnode = ports("inputnode", ("t1w", "masks", "template"))
    outputnode = ports("outputnode", WARPS)
    register = StepNode(RegisterAnatomy(seed=seed), "anatomy")
    workflow.connect([
        (inputnode, register, same("t1w", "masks", "template")),
        (register, outputnode, same(*WARPS)),
    ])  # fmt: skip
    return workflow


def init_registration_wf(
    method: str,
    *,
    has_fa: bool = True,
    aligned_with_t1w: bool = False,
    own_parcellation: bool = False,
    lesion_on_t1w: bool = False,
    trust: Sequence[str] = (),
    seed: int = 0,
) -> Workflow:
    """Find or reuse a scan's warps, and judge them.

    Inputs
    ------
    fa : what is registered, if `has_fa`
    md : shows where fluid is, if the scan has one
    tractogram, atlas : what is registered otherwise, and to what
    to_template, to_native : known transforms, for the methods "given" and "t1w"
    t1w : what those start from, for the method "t1w", `own_parcellation` or `lesion_on_t1w`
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
    """
    workflow = Workflow("registration_wf")
    images = ("fa", "md", "tractogram", "t1w", "masks", "parcellation")
    inputnode = ports("inputnode", (*images, *WARPS, "atlas", "template", "parcels"))
    outputnode = ports("outputnode", OUTPUTS)
    register = StepNode(
        Register(method=method, aligned_with_t1w=aligned_with_t1w, trust=list(trust), seed=seed),
        "register",
    )
    workflow.connect([
        (inputnode, register, same("to_template", "to_native", "md", "masks", "template")),
        (register, outputnode, same("to_template", "to_native", "registered", "template_masks")),
        (register, outputnode, [("facts", "register_facts")]),
    ])  # fmt: skip
    if has_fa:
        workflow.connect(inputnode, "fa", register, "fa")
    else:
        workflow.connect(inputnode, "tractogram", register, "tractogram")
    if not has_fa and method != "none":
        workflow.connect(inputnode, "atlas", register, "atlas")
    if method == "t1w" or own_parcellation or lesion_on_t1w:
        workflow.connect(inputnode, "t1w", register, "t1w")

    if own_parcellation:
        parcels = StepNode(WarpParcellation(), "parcels")
        workflow.connect([
            (inputnode, parcels, same("parcellation", "template")),
            # It lies on the T1w, whose warp is not the scan's if the head moved in between.
            (register, parcels, [("to_t1w", "to_native")]),
            (parcels, outputnode, same("parcels")),
        ])  # fmt: skip
    else:
        workflow.connect(inputnode, "parcels", outputnode, "parcels")
    return workflow
