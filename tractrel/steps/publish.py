"""Moving a finished scan from the work folder into the output dataset."""

import shutil
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from nipype.interfaces.base import Directory, File, traits

from tractrel.derivatives.levels import FULL, MINIMAL
from tractrel.derivatives.methods import LABELERS, is_given
from tractrel.derivatives.publishing import Output, publish_scan
from tractrel.derivatives.records import STAGES, Provenance
from tractrel.engine.step import FACTS_FILE, Outcome, Step, StepInputs, StepOutputs
from tractrel.inputs.bids.labels import GIVEN, MOST_TOOLS
from tractrel.inputs.bids.scan import SCALAR
from tractrel.io.files import file_digest, read_json

# Each port, and the role under which the scan's record lists its file.
SCAN_PORTS = {
    "mask": "mask",
    "fod": "fod",
    "peaks": "peaks",
    "tractogram": "tractogram",
    "to_template": "to_template",
    "to_native": "to_native",
    "registered": "registered",
    "registered_t1w": "registered_t1w",
    "figure": "figure",
    "lesion": "lesion",
    "lesion_figure": "lesion_figure",
    **{f"{name}_table": f"plausibility:{name}" for name in ("streamlines", "lengths", "subsets")},
}
LABELER_PORTS = {
    **{stage: f"native:{{}}:{stage}" for stage in STAGES},
    **{f"{stage}_in_template": f"template:{{}}:{stage}" for stage in STAGES},
    **{
        f"{name}_table": f"{name}:{{}}"
        for name in ("bundles", "profiles", "centroids", "embedding", "acceptance", "connections")
    },
    "quality_table": "cluster_quality:{}",
    "footprints": "footprints:{}",
}
MODEL_PORTS = ("autoencoder", "classifier", "dfc", "thresholds")
_LABELER_STEPS = ("label", "judge", "clean", "fill", "measure", "quality", "export")
_SCAN_STEPS = (
    *("maps", "pool", "reconstruct", "fod", "track", "register", "parcels", "orientations"),
    *("plausibility", "sketch", "lesion", "autoencoder"),
)
# Ports are fixed, and tools are named after the user's folders, so these go by number.
_TOOL_SLOTS = (GIVEN, *(f"{GIVEN}{number}" for number in range(2, MOST_TOOLS + 1)))
_SLOTS = tuple(dict.fromkeys([*LABELERS, *_TOOL_SLOTS]))


def labeler_slots(labelers: Sequence[str]) -> dict[str, str]:
    """What each labeler is called in the names of ports."""
    tools = dict(zip(filter(is_given, labelers), _TOOL_SLOTS, strict=False))
    return {labeler: tools.get(labeler, labeler) for labeler in labelers}


class WriteScanInputs(StepInputs):
    out_dir = Directory(mandatory=True)
    provenance = traits.Instance(Provenance, mandatory=True, nohash=True)
    signature = traits.Str(nohash=True, desc="a digest of all that the results depend on")
    labelers = traits.List(traits.Str, mandatory=True)
    level = traits.Enum(FULL, MINIMAL, usedefault=True, desc="minimal also removes the other steps")
    sentences = traits.List(traits.Str)
    tensor_maps = traits.Dict(traits.Str, File)


for _port in (
    *(*SCAN_PORTS, *MODEL_PORTS, *(f"{step}_facts" for step in _SCAN_STEPS)),
    *(f"{step}_{slot}_facts" for step in _LABELER_STEPS for slot in _SLOTS),
    *(f"{slot}_{port}" for slot in _SLOTS for port in LABELER_PORTS),
):
    WriteScanInputs.add_class_trait(_port, File())
for _slot in _SLOTS:
    WriteScanInputs.add_class_trait(f"{_slot}_exported", traits.Dict(traits.Str, File))


class WriteScanOutputs(StepOutputs):
    record = File()


class WriteScan(Step):
    """The one step of a scan that touches the output folder.

    Its further inputs are `SCAN_PORTS` and `MODEL_PORTS`; for each labeler's slot,
    `<slot>_exported` and `<slot>_<port>` for `LABELER_PORTS`; and `<step>_facts` for each step.
    """

    activity = "writing the outputs"
    threaded = False
    memory_gb = 0.5
    _always_run = True
    input_spec = WriteScanInputs
    output_spec = WriteScanOutputs

    def perform(self, inputs: WriteScanInputs, folder: Path) -> Outcome:
        # A step's facts lie beside its files.
        outputs = {
            role: Output(path, read_json(path.with_name(FACTS_FILE)))
            for role, path in self._files(dict(vars(inputs)))
            if path
        }
        ports = {step: step for step in _SCAN_STEPS} | {
            f"{step}_{labeler}": f"{step}_{slot}"
            for labeler, slot in labeler_slots(inputs.labelers).items()
            for step in _LABELER_STEPS
        }
        steps = {
            step: read_json(path)
            for step, port in sorted(ports.items())
            if (path := getattr(inputs, f"{port}_facts"))
        }
        models = {
            name: file_digest(path) for name in MODEL_PORTS if (path := getattr(inputs, name))
        }
        record = publish_scan(
            inputs.out_dir,
            inputs.provenance,
            outputs,
            steps,
            models,
            inputs.sentences,
            inputs.signature,
            inputs.level,
        )
        if inputs.level == MINIMAL:
            _remove_other_steps(folder, inputs.provenance.scan.id.stem)
        return Outcome({"record": record})

    def _files(self, inputs: dict[str, Any]) -> Iterator[tuple[str, Path | None]]:
        yield from ((role, inputs[port]) for port, role in SCAN_PORTS.items())
        yield from ((SCALAR + name, path) for name, path in (inputs["tensor_maps"] or {}).items())
        for labeler, slot in labeler_slots(inputs["labelers"]).items():
            for port, role in LABELER_PORTS.items():
                yield role.format(labeler), inputs[f"{slot}_{port}"]
            for ending, path in (inputs[f"{slot}_exported"] or {}).items():
                yield f"export:{labeler}:{ending}", path


def _remove_other_steps(own_folder: Path, scan: str) -> None:
    """At once, and not after the run, or a study would need the disk for all its scans' steps."""
    if own_folder.parent.name == scan:  # as `Execution` lays them out
        for folder in own_folder.parent.iterdir():
            if folder.is_dir() and not folder.name.startswith((".", "write_")):
                shutil.rmtree(folder, ignore_errors=True)
