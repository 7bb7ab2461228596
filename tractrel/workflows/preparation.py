"""The first half of a scan's graph: a whole-brain tractogram, and its warps to the template."""

import hashlib
from collections.abc import Sequence
from pathlib import Path

from nipype.pipeline.engine import Node

from tractrel.derivatives.methods import Methods
from tractrel.engine.graph import Workflow, about, edge, name_for, ports, set_inputs, steps_in
from tractrel.engine.node import StepNode
from tractrel.inputs.bids.scan import LESIONS, MASKS, SCALAR, anisotropy_role
from tractrel.steps.label.given import PoolBundles
from tractrel.steps.prepare.maps import AdoptMaps
from tractrel.steps.register import workflow as registration
from tractrel.steps.register.workflow import WARPS
from tractrel.workflows import diffusion
from tractrel.workflows.diffusion import CHECKED, LESION_IMAGES, SERIES
from tractrel.workflows.plan import ScanPlan

STUDY_INPUTS = ("template", "atlas", "parcels")
INPUTS = (*SERIES, *CHECKED, *WARPS, "t1w", "parcellation", *STUDY_INPUTS)
OUTPUTS = (*diffusion.OUTPUTS, *registration.OUTPUTS, "scalars")


def init_preparation_wf(plan: ScanPlan, methods: Methods, seed: int = 0) -> Workflow:
    """Make what the scan does not bring, and register it.

    Inputs
    ------
    dwi, bval, bvec, grad, masks, scalars, tractogram, t1w, parcellation : what the scan brings
    to_template, to_native : its own transforms, or those of its T1w
    template, atlas, parcels : the study's

    Outputs
    -------
    tractogram : the given or the tracked one, or else a sample of the given bundles
    fa, md : the given or the fitted ones, or none
    scalars : the given maps, masked and in tractrel's units
    fitted_maps, noise, fod, peaks : where they were made
    to_template, to_native, registered, template_masks, parcels,
    scan_to_t1w : as for `init_registration_wf`
    register_facts : among them, whether the registration seems to have failed
    """
    scan, workflow = plan.scan, Workflow("preparation_wf")
    inputnode, outputnode = ports("inputnode", INPUTS), ports("outputnode", OUTPUTS)

    sources = {"tractogram": inputnode}  # and of `fa` and `md`, if the scan has them
    masks = inputnode
    if plan.pools_bundles:
        files = list(scan.having("bundle:").values())
        sources["tractogram"] = StepNode(PoolBundles(files=files), "pool")
    if scan.fit_tensor or plan.fits_fod:
        masks = diffusion_wf = diffusion.init_diffusion_wf(plan, methods, seed)
        workflow.link(inputnode, diffusion_wf, *SERIES, *CHECKED, *LESION_IMAGES)
        workflow.link(diffusion_wf, outputnode, "fitted_maps", "noise", "fod", "peaks")
        if scan.fit_tensor:
            sources["fa"] = sources["md"] = diffusion_wf
        if plan.tracks:
            sources["tractogram"] = diffusion_wf
    if scan.having(SCALAR):
        fa_name = (anisotropy_role(scan.files) or "").removeprefix(SCALAR)
        adopting = AdoptMaps(
            factors=scan.factors, fa_name=fa_name, unproven=scan.unproven, trust=list(scan.trust)
        )
        maps = StepNode(adopting, "maps")
        if scan.fit_tensor:
            workflow.link(sources["fa"], maps, ("fa", "fitted_fa"))
        workflow.link(inputnode, maps, "scalars", "masks")
        workflow.link(maps, outputnode, "scalars")
        # A given tensor FA is the one that is profiled, so the later steps go by it too.
        if fa_name == "fa" or (fa_name and not scan.fit_tensor):
            sources["fa"] = maps
        if f"{SCALAR}md" in scan.files:
            sources.setdefault("md", maps)
    registration_wf = registration.init_registration_wf(
        scan, plan.registration, own_parcellation=plan.own_parcellation, seed=seed
    )
    workflow.link(inputnode, registration_wf, *(p for p in registration.INPUTS if p != "masks"))
    workflow.link(masks, registration_wf, "masks")
    workflow.link(registration_wf, outputnode, *registration.OUTPUTS)
    for port, source in sources.items():
        workflow.link(source, outputnode, port)
        if port != "tractogram":
            workflow.link(source, registration_wf, port)
    return workflow


def attach_scans(
    workflow: Workflow, inputnode: Node, scans: Sequence[tuple[ScanPlan, Workflow]], seed: int
) -> None:
    """Feed each scan's workflow with `INPUTS`. Scans that share a T1w share its registration."""
    anatomies: dict[Path, Workflow] = {}
    connections = []
    for plan, scan_wf in scans:
        scan = plan.scan
        set_inputs(
            scan_wf,
            **scan.having(*SERIES, "tractogram", "t1w", "parcellation"),
            masks=scan.having(*MASKS),
            scalars={role.removeprefix(SCALAR): path for role, path in scan.having(SCALAR).items()},
            **{end: [path for _, path in sorted(scan.having(f"{end}:").items())] for end in WARPS},
        )
        for _, node in steps_in(scan_wf) if scan.vtk_axes else ():
            node.inputs.vtk_axes = scan.vtk_axes
        connections.append(edge(inputnode, scan_wf, *STUDY_INPUTS))
        if plan.registration != "t1w":
            continue
        if (t1w := scan.files["t1w"]) not in anatomies:
            subject = f"sub-{scan.id.subject}_anat-{hashlib.sha256(bytes(t1w)).hexdigest()[:8]}"
            anatomy_wf = registration.init_anatomy_wf(seed, name_for(subject))
            anatomies[t1w] = about(subject, anatomy_wf)
            set_inputs(anatomy_wf, t1w=t1w, masks=scan.having("t1w_mask", *LESIONS))
            connections.append(edge(inputnode, anatomy_wf, "template"))
        connections.append(edge(anatomies[t1w], scan_wf, *WARPS))
    workflow.connect(connections)
