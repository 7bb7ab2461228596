import importlib
import pkgutil
import re
from dataclasses import replace
from pathlib import Path

import pytest

from tractrel import steps, workflows
from tractrel.derivatives.methods import Methods
from tractrel.derivatives.records import Provenance
from tractrel.inputs.bids.scan import Scan, ScanId
from tractrel.steps.sample import Sample
from tractrel.workflows.bundles import BundleOptions
from tractrel.workflows.participant import init_participant_wf, planned_methods
from tractrel.workflows.plan import ScanPlan
from tractrel.workflows.sampling import init_sampling_wf

ATLAS = {"Name": "mine", "Space": "MNI", "Clustering": {}, "Bundles": {"AF_L": {}}}
METHODS = Methods(plausibility="rsift", min_acceptance=0.1)
FILES = {role: Path(f"/{role}") for role in ("dwi", "bval", "bvec", "t1w", "parcellation")}
SCAN = Scan(ScanId("a"), files=FILES, fit_tensor=True)
PLAN = ScanPlan(
    SCAN, "t1w", True, True, True, adopts_orientations=False, fills=True, tracks_bundles=True
)
BUILDERS = {
    name: function
    for package in (workflows, steps)
    for module in pkgutil.walk_packages(package.__path__, f"{package.__name__}.")
    if "workflow" in module.name
    for name, function in vars(importlib.import_module(module.name)).items()
    if re.fullmatch("init_.*_wf", name)
}


def participant_wf():
    scans = [(PLAN, Provenance(SCAN, ATLAS, vars(METHODS), 0, ()))]
    return init_participant_wf(scans, BundleOptions(METHODS, ATLAS, ["AF_L"], "tck"))


def nested(workflow):
    yield workflow
    for node in workflow._graph:
        if hasattr(node, "_graph"):
            yield from nested(node)


@pytest.mark.parametrize(
    ("build", "per_scan"),
    [
        (participant_wf, "init_scan_wf"),
        (lambda: init_sampling_wf([(PLAN, Sample(size=9))], METHODS, 0), "init_scan_sample_wf"),
    ],
)
def test_each_docstring_lists_its_workflows_ports(build, per_scan):
    for workflow in nested(build()):
        name = re.sub("^template_|(?<=sub_a_anat)_[0-9a-f]+", "", workflow.name)
        name = {"sub_a_wf": per_scan, "sub_a_anat_wf": "init_anatomy_wf"}.get(name, f"init_{name}")
        sections = BUILDERS[name].__doc__.partition("Inputs")[2].split("Outputs")
        assert len(sections) == 2 or not workflow.get_node("outputnode"), name
        for node, text in zip(("inputnode", "outputnode"), sections, strict=False):
            fields = set(workflow.get_node(node).inputs.get()) - {"sub_a_wf"}
            assert fields <= set(re.findall(r"\w+", text)), name


def test_the_steps_sentences_make_the_paragraph_in_their_order():
    planned = "\n\n".join(planned_methods(participant_wf()))
    words = ("Nipype", "Diffusion tensors", "deconvolution", "Probabilistic", "T1-weighted")
    words += ("randomized SIFT", "assigned", "corridor", "FiberNeat", "candidates", "100 nodes")
    assert sorted(words, key=planned.index) == list(words)


def test_any_number_of_tools_is_written():
    tools = tuple(f"givenTool{number}" for number in range(12))
    methods = Methods(labelers=tools)
    scan = replace(SCAN, bundles={tool: {} for tool in tools})
    scans = [(replace(PLAN, scan=scan), Provenance(scan, ATLAS, vars(methods), 0, ()))]
    workflow = init_participant_wf(scans, BundleOptions(methods, ATLAS, ["AF_L"]))
    keys = {each.key for each in workflow.get_node("sub_a_wf.write").inputs.contributors}
    assert keys >= {"reconstruct", *(f"measure_{tool}" for tool in tools)}
    assert "from 12 other tools" in planned_methods(workflow)[0]
