"""To the template, from a scan that shows nothing but given bundles."""

from collections.abc import Mapping, Sequence
from typing import Any

from tractrel.engine.graph import Workflow, ports, same
from tractrel.engine.node import StepNode
from tractrel.steps.register.register_bundles import RegisterBundles
from tractrel.steps.register.workflow import OUTPUTS, WARPS

INPUTS = (*WARPS, "masks", "atlas", "template", "parcels")


def init_bundle_registration_wf(
    method: str,
    bundles: Mapping[str, Any],
    *,
    aligned_with_t1w: bool = False,
    trust: Sequence[str] = (),
) -> Workflow:
    """In place of `init_registration_wf`. `bundles` come from `given_inputs`.

    Inputs
    ------
    to_template, to_native, masks, atlas, template, parcels : as for `init_registration_wf`

    Outputs
    -------
    to_template, to_native, registered, template_masks, parcels, register_facts :
        as for `init_registration_wf`
    """
    workflow = Workflow("bundle_registration_wf")
    inputnode, outputnode = ports("inputnode", INPUTS), ports("outputnode", OUTPUTS)
    step = RegisterBundles(
        method=method, aligned_with_t1w=aligned_with_t1w, trust=list(trust), **bundles
    )
    register = StepNode(step, "register")
    workflow.connect([
        (inputnode, register, same(*WARPS, "masks", "atlas", "template")),
        (inputnode, outputnode, same("parcels")),
        (register, outputnode, same(*WARPS, "registered", "template_masks")),
        (register, outputnode, [("facts", "register_facts")]),
    ])  # fmt: skip
    return workflow
