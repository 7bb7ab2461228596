"""The public interfaces, used as someone outside the project would: with plain Nipype."""

import shutil

import numpy as np
from nipype import Node, Workflow
from trx import trx_file_memmap

import tractrel
from tractrel.interfaces import Clean, Judge, Label


def run(tractogram, atlas, work_dir):
    label = Node(Label(tractogram=tractogram, atlas=atlas), name="label")
    judge = Node(Judge(tractogram=tractogram, atlas=atlas), name="judge")
    clean = Node(Clean(), name="clean")
    workflow = Workflow("mine", base_dir=work_dir)
    workflow.connect(label, "candidates", judge, "candidates")
    workflow.connect(judge, "labelled", clean, "labelled")
    finished = {node.name: node for node in workflow.run().nodes}
    stored = trx_file_memmap.load(finished["clean"].result.outputs.cleaned)
    sources = np.ravel(stored.data_per_streamline["source_index"])
    return {name: sources[rows].tolist() for name, rows in stored.groups.items()}


def test_the_interfaces_make_a_workflow_that_notices_a_changed_atlas(study, tmp_path):
    lines, atlas = study.draw(40), shutil.copytree(study.atlas, tmp_path / "atlas")
    tractrel.save_streamlines([lines[0] + [0, 0, 60], *lines], tmp_path / "brain.tck")
    found = run(tmp_path / "brain.tck", atlas, tmp_path)
    assert found == {"AF_L": list(range(1, 41)), "CST_R": list(range(41, 81))}
    (atlas / "CST_R.tck").unlink()
    assert list(run(tmp_path / "brain.tck", atlas, tmp_path)) == ["AF_L"]


def test_the_public_ports_stay():
    finding = {"tractogram", "atlas", "to_template", "bundles", "threshold_scale"}
    promised = {
        Label: (finding, {"candidates"}),
        Judge: (finding | {"candidates", "fod", "fa", "seed"}, {"labelled", "verdicts"}),
        Clean: ({"labelled", "to_template", "embedding", "rule", "seed"}, {"cleaned"}),
    }
    for interface, (inputs, outputs) in promised.items():
        assert inputs | {"num_threads"} <= set(interface.input_spec().get())
        assert outputs <= set(interface.output_spec().get())
