"""The rigid transform between a scan and the person's T1w, as files."""

from pathlib import Path

from nipype.interfaces.base import Directory, File, traits

from tractrel.derivatives.products import Product
from tractrel.engine.step import Outcome, Step, StepInputs, StepOutputs
from tractrel.errors import concerning
from tractrel.geometry.warp import Warp
from tractrel.inputs.bids.scan import Scan
from tractrel.io.itk_transforms import write_warp
from tractrel.steps.register.registration_methods import ScanImage
from tractrel.trust import Check, Consequence

NO_T1W_TO_EXPORT = Check("no_t1w_to_export", Consequence.NOTE)


def obstacle_to_t1w(scan: Scan) -> str | None:
    """Why the scan cannot be laid on a T1w, with the remedy. None if it can."""
    if "t1w" not in scan.files:
        return "the scan has no T1w. Add the folder that has it with --derivatives"
    if scan.has_only_bundles and not scan.aligned_with_t1w:
        return "bundles alone cannot be aligned with a T1w. Add the scan's FA or DWI"
    return None


def _transform(role: str, source: str, target: str) -> Product:
    described = "Rigid. The identity if the inputs were aligned already."
    entities = f"from-{source}_to-{target}_mode-image_xfm"
    return Product(role, entities, sidecar={"Description": described}, with_facts=False)


class T1wAlignmentOutputs(StepOutputs):
    """BIDS names a transform by how it moves images, which is against its points."""

    scan_to_t1w = File(
        desc="ITK transform that moves the scan's points to the T1w",
        product=_transform("scan_to_t1w", "T1w", "dwi"),
    )
    t1w_to_scan = File(product=_transform("t1w_to_scan", "dwi", "T1w"))


def write_t1w_alignment(onto_t1w: Warp, folder: Path) -> dict[str, Path]:
    """The files of `T1wAlignmentOutputs`, from the warp of the scan's points."""
    warps = {"scan_to_t1w": onto_t1w, "t1w_to_scan": onto_t1w.inverse()}
    for port, warp in warps.items():
        write_warp(folder / f"{port}.h5", warp)
    return {port: folder / f"{port}.h5" for port in warps}


class AlignT1wInputs(StepInputs):
    t1w = File(mandatory=True)
    fa = File(desc="what is aligned with it")
    tractogram = File(desc="takes the place of a missing FA. Without either, the names must do")
    aligned_with_t1w = traits.Bool(False, usedefault=True, desc="going by the files' names")
    template = Directory(mandatory=True, desc="from `atlas.spaces.template_folder`")
    trust = traits.List(traits.Str, usedefault=True, desc="the checks to leave out")
    seed = traits.Int(0, usedefault=True)


class AlignT1w(Step):
    """For a scan whose registration does not go through its T1w."""

    activity = "aligning the scan with its T1w"
    threaded = False
    input_spec = AlignT1wInputs
    output_spec = T1wAlignmentOutputs

    def perform(self, inputs: AlignT1wInputs, folder: Path) -> Outcome:
        with concerning(inputs.t1w):
            found = ScanImage(inputs).onto_t1w() if inputs.fa or inputs.tractogram else Warp()
        return Outcome(write_t1w_alignment(found, folder))
