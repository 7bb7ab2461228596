"""Moving a finished scan from the work folder into the output dataset."""

import shutil
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from nipype.interfaces.base import Directory, File, traits

from tractrel.derivatives.levels import FULL, MINIMAL
from tractrel.derivatives.methods import is_given, merged_sentences
from tractrel.derivatives.publishing import Output, ScanResults, publish_scan
from tractrel.derivatives.records import Provenance
from tractrel.engine.step import Facts, Outcome, Step, StepInputs, StepOutputs
from tractrel.io.files import file_digest, read_json
from tractrel.version import __version__

MODEL_PORT = "model_"  # followed by the name of weights that a step has found or trained
_ADDED_UP = ("Seconds", "Warnings", "Checks")


@dataclass(frozen=True, eq=False, repr=False)
class Contributor:
    """A step whose facts, products and sentences the writer gathers."""

    node: str
    step: Step
    labeler: str = ""  # if each has such a step

    @property
    def key(self) -> str:
        """In the record's `Steps`."""
        return "_".join(filter(None, (self.step.recorded_as or self.node, self.labeler)))

    @property
    def products(self) -> dict[str, Any]:
        """By output port."""
        ports = self.step.output_spec.class_traits(product=lambda product: product)
        return {name: port.product for name, port in sorted(ports.items())}

    def port(self, output: str) -> str:
        """The writer's input for one of the step's outputs."""
        return f"from_{self.node}_{self.labeler}_{output}"

    def __deepcopy__(self, _: object) -> "Contributor":
        """Nipype copies its graphs, and then gives the steps the files of a run."""
        return self


def describe_scan(
    contributors: Sequence[Contributor], provenance: Provenance, steps: Mapping[str, Facts]
) -> list[str]:
    """The sentences of a scan's methods, by the facts of its `steps`, which are none in advance."""
    labelers = provenance.methods["labelers"]
    opening = (
        f"Bundles were {'measured' if all(map(is_given, labelers)) else 'found'} with tractrel "
        f"{__version__}, which is built on Nipype (Gorgolewski et al. 2011)."
    )

    def paragraph(labeler: str) -> Iterator[str]:
        yield opening
        for each in contributors:
            if each.labeler in ("", labeler):
                yield from each.step.describe(provenance, steps.get(each.key, {}))

    return merged_sentences(list(paragraph(labeler)) for labeler in labelers)


class WriteScanInputs(StepInputs):
    out_dir = Directory(mandatory=True)
    provenance = traits.Instance(Provenance, mandatory=True, nohash=True)
    contributors = traits.List(traits.Instance(Contributor), nohash=True, desc="in their order")
    signature = traits.Str(nohash=True, desc="a digest of all that the results depend on")
    level = traits.Enum(FULL, MINIMAL, usedefault=True, desc="minimal also removes the other steps")
    models = traits.Dict(traits.Str, File, desc="the weights that are known in advance, by name")
    # A last underscore lets a trait stand for every port whose name starts so.
    model_ = File()
    from_ = traits.Any(desc="as `Contributor.port` names them")


class WriteScanOutputs(StepOutputs):
    record = File()


class WriteScan(Step):
    """The one step of a scan that touches the output folder."""

    activity = "writing the outputs"
    threaded = False
    memory_gb = 0.5
    _always_run = True
    input_spec = WriteScanInputs
    output_spec = WriteScanOutputs

    def perform(self, inputs: WriteScanInputs, folder: Path) -> Outcome:
        provenance, ports = inputs.provenance, {k: v for k, v in vars(self.inputs).items() if v}
        contributors = [each for each in inputs.contributors if each.port("facts") in ports]
        steps: dict[str, Facts] = {}
        for each in contributors:
            facts, earlier = read_json(Path(ports[each.port("facts")])), steps.get(each.key, {})
            totals = {name: earlier[name] + facts[name] for name in _ADDED_UP if earlier}
            steps[each.key] = earlier | facts | totals | each.step.late_facts(provenance, facts)
            steps[each.key]["Seconds"] = round(steps[each.key]["Seconds"], 1)
        models = (inputs.models or {}) | {
            port.removeprefix(MODEL_PORT): Path(path)
            for port, path in ports.items()
            if port.startswith(MODEL_PORT)
        }
        results = ScanResults(
            {
                output.product.role: output
                for each in contributors
                for output in _outputs(each, ports, steps[each.key], provenance.atlas)
            },
            dict(sorted(steps.items())),
            {name: file_digest(path) for name, path in sorted(models.items())},
            describe_scan(contributors, provenance, steps),
        )
        record = publish_scan(inputs.out_dir, provenance, results, inputs.signature, inputs.level)
        if inputs.level == MINIMAL:
            _remove_other_steps(folder, provenance.scan.id.stem)
        return Outcome({"record": record})


def _outputs(
    source: Contributor, ports: Mapping[str, Any], facts: Facts, atlas: Mapping[str, Any]
) -> Iterator[Output]:
    entities = {"labeler": source.labeler, "atlas": atlas["Name"], "space": atlas["Space"]}
    for port, product in source.products.items():
        made = ports.get(source.port(port))
        if isinstance(made, Mapping):
            for key, path in made.items():
                yield Output(Path(path), product(key, facts).named(**entities), facts)
        elif made:
            yield Output(Path(made), product.named(**entities), facts)


def _remove_other_steps(own_folder: Path, scan: str) -> None:
    """At once, and not after the run, or a study would need the disk for all its scans' steps."""
    if own_folder.parent.name == scan:  # as `Execution` lays them out
        for folder in own_folder.parent.iterdir():
            if folder.is_dir() and not folder.name.startswith((".", "write_")):
                shutil.rmtree(folder, ignore_errors=True)
