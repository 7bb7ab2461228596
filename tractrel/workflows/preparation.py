"""The first half of a scan's graph: a whole-brain tractogram, and its warps to the template."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from nipype.pipeline.engine import Node

from tractrel.derivatives.methods import Methods
from tractrel.engine.graph import IN, OUT, Workflow, about, name_for, ports, same, set_inputs
from tractrel.engine.node import StepNode
from tractrel.inputs.bids.scan import LESIONS, MASKS, SCALAR, Scan, anisotropy_role
from tractrel.steps.label.given import PoolBundles
from tractrel.steps.prepare.maps import AdoptMaps
from tractrel.steps.register import bundle_workflow as bundle_registration
from tractrel.steps.register import workflow as registration
from tractrel.steps.register.workflow import WARPS
from tractrel.workflows import diffusion
from tractrel.workflows.bundles import given_inputs
from tractrel.workflows.diffusion import CHECKED, LESION_IMAGES, SERIES

STUDY_INPUTS = ("template", "atlas", "parcels")
INPUTS = (*SERIES, *CHECKED, *WARPS, "t1w", "parcellation", *STUDY_INPUTS)
OUTPUTS = (*diffusion.OUTPUTS, *registration.OUTPUTS, "scalars")


@dataclass(frozen=True, eq=False)
class ScanPlan:
    """Which steps a scan needs. `commands.plan` decides."""

    scan: Scan
    registration: str
    fits_fod: bool
    tracks: bool
    own_parcellation: bool
    adopts_orientations: bool
    fills: bool
    tracks_bundles: bool
    volume_gb: float = 0  # of one volume of its DWI
    n_volumes: int = 0
    tractogram_gb: float = 0
    has_only_bundles: bool = False  # and neither FA nor a whole brain to register
    pools_bundles: bool = False  # given ones stand in for a tractogram, to check a FOD against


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
    fitted_maps, fod, peaks : where they were made
    to_template, to_native, registered, template_masks, parcels : as for `init_registration_wf`
    register_facts : among them, whether the registration seems to have failed
    """
    scan, workflow = plan.scan, Workflow("preparation_wf")
    inputnode, outputnode = ports("inputnode", INPUTS), ports("outputnode", OUTPUTS)

    fa = md = None
    tractogram: tuple[Node | Workflow, str] = (inputnode, "tractogram")
    if plan.pools_bundles:
        files = list(scan.having("bundle:").values())
        tractogram = (StepNode(PoolBundles(files=files), "pool"), "tractogram")
    if scan.fit_tensor or plan.fits_fod:
        diffusion_wf = diffusion.init_diffusion_wf(
            scan,
            methods,
            fit_fod=plan.fits_fod,
            track=plan.tracks,
            seed=seed,
            volume_gb=plan.volume_gb,
            n_volumes=plan.n_volumes,
        )
        workflow.connect([
            (inputnode, diffusion_wf, same(*SERIES, *CHECKED, *LESION_IMAGES, target=IN)),
            (diffusion_wf, outputnode, same("fitted_maps", "fod", "peaks", source=OUT)),
        ])  # fmt: skip
        fa = (diffusion_wf, f"{OUT}fa") if scan.fit_tensor else None
        md = (diffusion_wf, f"{OUT}md") if scan.fit_tensor else None
        tractogram = (diffusion_wf, f"{OUT}tractogram") if plan.tracks else tractogram
    if scan.having(SCALAR):
        fa_name = (anisotropy_role(scan.files) or "").removeprefix(SCALAR)
        maps = StepNode(
            AdoptMaps(
                factors=scan.factors,
                fa_name=fa_name,
                unproven=scan.unproven,
                trust=list(scan.trust),
            ),
            "maps",
        )
        if fa:
            workflow.connect(*fa, maps, "fitted_fa")
        workflow.connect([
            (inputnode, maps, same("scalars", "masks")),
            (maps, outputnode, same("scalars")),
        ])  # fmt: skip
        # A given tensor FA is the one that is profiled, so the later steps go by it too.
        fa = (maps, "fa") if fa_name == "fa" or (fa_name and not fa) else fa
        md = md or ((maps, "md") if f"{SCALAR}md" in scan.files else None)
    registration_wf = _add_registration(workflow, inputnode, outputnode, plan, seed)
    if md:
        workflow.connect(*md, outputnode, "md")
    if md and not plan.has_only_bundles:
        workflow.connect(*md, registration_wf, f"{IN}md")
    if fa:
        workflow.connect(*fa, registration_wf, f"{IN}fa")
        workflow.connect(*fa, outputnode, "fa")
    workflow.connect(*tractogram, outputnode, "tractogram")
    return workflow


def _add_registration(
    workflow: Workflow, inputnode: Node, outputnode: Node, plan: ScanPlan, seed: int
) -> Workflow:
    scan = plan.scan
    passed: Sequence[str]
    if plan.has_only_bundles:
        of_all_tools = {own: each for tool in scan.bundles.values() for own, each in tool.items()}
        registration_wf = bundle_registration.init_bundle_registration_wf(
            plan.registration,
            given_inputs(of_all_tools),
            trust=scan.trust,
            aligned_with_t1w=scan.aligned_with_t1w,
        )
        passed = bundle_registration.INPUTS
    else:
        registration_wf = registration.init_registration_wf(
            plan.registration,
            has_fa=scan.has_fa,
            aligned_with_t1w=scan.aligned_with_t1w,
            own_parcellation=plan.own_parcellation,
            lesion_on_t1w="t1w_lesion" in scan.files,
            trust=scan.trust,
            seed=seed,
        )
        passed = ("tractogram", *WARPS, "t1w", "masks", "parcellation", *STUDY_INPUTS)
    workflow.connect([
        (inputnode, registration_wf, same(*passed, target=IN)),
        (registration_wf, outputnode, same(*registration.OUTPUTS, source=OUT)),
    ])  # fmt: skip
    return registration_wf


def attach_scans(
    workflow: Workflow,
    inputnode: Node,
    scans: Sequence[tuple[ScanPlan, Workflow]],
    seed: int,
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
            **{way: [path for _, path in sorted(scan.having(f"{way}:").items())] for way in WARPS},
        )
        connections.append((inputnode, scan_wf, same(*STUDY_INPUTS, target=IN)))
        if plan.registration != "t1w":
            continue
        if (t1w := scan.files["t1w"]) not in anatomies:
            subject = f"sub-{scan.id.subject}_anat-{hashlib.sha256(bytes(t1w)).hexdigest()[:8]}"
            anatomy_wf = registration.init_anatomy_wf(seed, name_for(subject))
            anatomies[t1w] = about(subject, anatomy_wf)
            set_inputs(anatomy_wf, t1w=t1w, masks=scan.having("t1w_mask", *LESIONS))
            connections.append((inputnode, anatomy_wf, same("template", target=IN)))
        connections.append((anatomies[t1w], scan_wf, same(*WARPS, source=OUT, target=IN)))
    workflow.connect(connections)
