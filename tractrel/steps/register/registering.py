"""What the steps that carry a scan to the template have in common."""

from collections.abc import Iterator

from nipype.interfaces.base import Directory, File, InputMultiObject, traits

from tractrel.derivatives.products import Product
from tractrel.derivatives.records import Provenance
from tractrel.engine.step import Facts, Step, StepOutputs
from tractrel.steps.ports import AtlasInputs, MaskInputs

BY_BUNDLES = "bundles"
_SENTENCES = {
    "fa": "FA maps were registered to {space} by an affine and then a smooth warp, "
    "on local cross-correlation (Avants et al. 2008).",
    "t1w": "T1-weighted images were registered to {space} by an affine and then ANTs' SyN "
    "(Avants et al. 2008).",
    "streamlines": "Tractograms were registered to {space} by a streamline-based affine transform.",
    "given": "Existing transforms carried the scans to {space}.",
    "none": "The scans were supplied in {space}.",
    BY_BUNDLES: "Scans without FA were carried to {space} by the similarity transform that brought "
    "their bundles closest to the atlas's.",
}


class RegisteringInputs(AtlasInputs, MaskInputs):
    to_template = InputMultiObject(File(), desc="known transforms, in the order that points take")
    to_native = InputMultiObject(File(), desc="the way back; either can stand for both")
    aligned_with_t1w = traits.Bool(False, usedefault=True, desc="going by the files' names")
    template = Directory(mandatory=True, desc="from `atlas.spaces.template_folder`")


class RegisteringOutputs(StepOutputs):
    """BIDS names a transform by how it moves images, which is against its points."""

    to_template = File(
        desc="ITK transform that moves points to the template",
        product=Product("to_template", "from-{space}_to-dwi_mode-image_xfm"),
    )
    to_native = File(product=Product("to_native", "from-dwi_to-{space}_mode-image_xfm"))
    registered = File(
        desc="the FA or the track density in template space",
        product=Product("registered", "space-{space}_desc-registered_dwimap"),
    )
    template_masks = traits.Dict(
        traits.Str,
        File,
        desc="`unseen`: the part of the brain that the scan lacks. With a lesion's mask, "
        "`lesion`, and `native_lesion`, which alone is in the scan's space",
    )


class Registering(Step):
    threaded = False

    def describe(self, provenance: Provenance, facts: Facts) -> Iterator[str]:
        method = facts.get("Method", self.inputs.method)
        yield _SENTENCES[method].format(space=provenance.atlas["Space"])
        if facts.get("DeflatedMl"):
            yield (
                "Where a mass or enlarged ventricles had displaced tissue, an incompressible flow "
                "undid that before the warp."
            )

    def late_facts(self, provenance: Provenance, facts: Facts) -> Facts:
        is_shared = provenance.shared_with and "PassedOver" not in facts
        return {"WarpSharedWith": provenance.shared_with} if is_shared else {}
