"""The methods paragraph: the builders' sentences, for what the records say has run."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from tractrel.derivatives.methods import Methods, recorded_methods
from tractrel.engine.graph import Workflow
from tractrel.steps.filter.workflow import describe_plausibility
from tractrel.steps.register.bundle_workflow import BY_BUNDLES, describe_bundle_registration
from tractrel.steps.register.workflow import describe_registration
from tractrel.workflows.bundles import describe_bundles
from tractrel.workflows.diffusion import describe_diffusion
from tractrel.workflows.group.workflow import describe_statistics

_LESIONS = (
    "Lesion masks were kept out of the registration's cost. A bundle's disconnection was the share "
    "of the atlas's streamlines that passed through the lesion in template space."
)
_DEFLATION = (
    "Where a mass or enlarged ventricles had displaced tissue, an incompressible flow undid that "
    "before the warp."
)


def planned_methods(workflow: Workflow) -> str:
    """Before a run: a paragraph for each way in which its scans will be processed."""
    paragraphs = (part.visit_desc().strip() for part in workflow.parts())
    return "\n\n".join(filter(None, dict.fromkeys(paragraphs))) + "\n"


def methods_paragraph(ran: Mapping[str, Any], record: Mapping[str, Any]) -> str:
    """From a scan's or a group's record, of any release, and `steps_that_ran` of its scans."""
    recorded = recorded_methods(record)
    atlas, orders = recorded["Atlas"], ran["HarmonicOrders"]
    methods = Methods(**{each.name: recorded["Parameters"][each.name] for each in fields(Methods)})
    revision, tracked = recorded["MethodsRevision"], ran.get("TrackedInCorridors", False)
    sentences = [
        f"Bundles were {'found' if methods.needs_whole_brain else 'measured'} with tractrel "
        f"{' and '.join(ran['Versions'])}, which "
        "is built on Nipype (Gorgolewski et al. 2011).",
        *describe_diffusion(
            methods, ran["Tensor"], bool(orders), ran["Trackers"], orders, revision
        ),
        *(
            describe_bundle_registration(atlas["Space"])
            if method == BY_BUNDLES
            else describe_registration(method, atlas["Space"], revision)
            for method in ran["Registrations"]
        ),
        *([_DEFLATION] if ran.get("Deflated") else ()),
        *describe_plausibility(methods),
        *describe_bundles(
            methods, atlas, methods.labelers, tracked, ran["Filled"], ran["Profiles"], revision
        ),
        *([_LESIONS] if ran.get("Lesions") else ()),
        *(describe_statistics(record["Analysis"]) if "Analysis" in record else ()),
    ]
    return " ".join(sentences)
