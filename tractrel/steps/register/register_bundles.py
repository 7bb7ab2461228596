"""The warps of a scan that brings bundles, but neither FA nor a whole brain."""

from collections import defaultdict
from collections.abc import Callable
from pathlib import Path

from nipype.interfaces.base import traits

from tractrel.atlas.spaces import read_template
from tractrel.atlas.store import read_atlas
from tractrel.engine.step import Outcome
from tractrel.errors import BadDataError
from tractrel.geometry.streamlines import Streamlines
from tractrel.geometry.warp import Warp
from tractrel.io.images import write_volume
from tractrel.io.streamlines.given_bundles import read_given, sample_of_files
from tractrel.steps.label.given import GivenInputs
from tractrel.steps.measure.science.summary import MIN_STREAMLINES
from tractrel.steps.register.registering import Registering, RegisteringInputs, RegisteringOutputs
from tractrel.steps.register.registration_files import read_registration, write_registration
from tractrel.steps.register.scan_lesion import DrawnLesion
from tractrel.steps.register.science.named_bundles import Pair, fit_named_bundles, share_near
from tractrel.steps.register.science.quality import FAILED_REGISTRATION
from tractrel.steps.register.science.types import Registration
from tractrel.trust import WHOLE_SCAN, Check, Consequence

REGISTERED_BY_BUNDLES = Check("registered_by_bundles", Consequence.NOTE)
_LEAST_NEAR = 0.4
_KEPT_OF_A_BLOCK = 200
_ROUGH = (
    "There is no FA, so the scan is registered by its bundles alone, with a shift, a turn and a "
    "scale. Its shapes and overlaps are rough. Add the folder with its FA or DWI to --derivatives."
)


class RegisterBundlesInputs(GivenInputs, RegisteringInputs):
    method = traits.Enum("bundles", "t1w", "given", "none", usedefault=True)


class RegisterBundles(Registering):
    """Bundles show no whole brain, so they are fitted to their namesakes, and judged by them."""

    activity = "registering the given bundles"
    input_spec = RegisterBundlesInputs
    output_spec = RegisteringOutputs

    def perform(self, inputs: RegisterBundlesInputs, folder: Path) -> Outcome:
        from tractrel.steps.register.science.streamlines import track_density

        pairs = _pairs(inputs)
        found = (
            _fit(pairs, inputs)
            if inputs.method == "bundles"
            else read_registration(inputs.to_template, inputs.to_native)
        )
        score = share_near([(found.to_template.move(a), b) for a, b in pairs]) if pairs else None
        if failed := FAILED_REGISTRATION.applies and score is not None and score < _LEAST_NEAR:
            FAILED_REGISTRATION.report(
                f"The registration seems to have failed: only {score:.0%} of the given bundles' "
                "length lies on the atlas's. Check their space and their names.",
                WHOLE_SCAN,
            )
        made = write_registration(found, folder)
        density = track_density(found.to_template.move(sample_of_files(inputs.files.values())))
        made["registered"] = folder / "registered.nii.gz"
        write_volume(made["registered"], density.on(read_template(inputs.template).mask.grid))
        masks = {}
        if lesion := DrawnLesion.read(inputs.masks, _to_t1w(inputs)):
            masks = {name: folder / f"{name}.nii.gz" for name in ("lesion", "native_lesion")}
            write_volume(masks["lesion"], lesion.on_template(found))
            write_volume(masks["native_lesion"], lesion.on_scan(lambda: found))
        facts = {"Method": inputs.method, "Score": score, "JudgedOn": "bundles", "Failed": failed}
        return Outcome(made | {"template_masks": masks}, facts)


def _pairs(inputs: RegisterBundlesInputs) -> list[Pair]:
    atlas, pieces = read_atlas(inputs.atlas), defaultdict(list)
    known = {own: path for own, path in inputs.files.items() if inputs.names[own] in atlas.radii_mm}
    for own, piece in read_given(known, inputs.groups):
        lines = piece.streamlines.only_usable()
        pieces[inputs.names[own]].append(lines[:: 1 + len(lines) // _KEPT_OF_A_BLOCK])
    bundles = {name: Streamlines.concatenate(own) for name, own in pieces.items()}
    return [
        (own, atlas.bundle(name)) for name, own in bundles.items() if len(own) >= MIN_STREAMLINES
    ]


def _fit(pairs: list[Pair], inputs: RegisterBundlesInputs) -> Registration:
    if not pairs:
        raise BadDataError(
            f"{next(iter(inputs.files.values())).parent}: cannot be registered, since there is no "
            "FA and none of its bundles is in the atlas. Add the folder with the scan's FA or DWI "
            "to --derivatives. If they lie in the atlas's space already, say so with space- in "
            "their names or their folder's."
        )
    REGISTERED_BY_BUNDLES.report(_ROUGH)
    return Registration.from_affine(fit_named_bundles(pairs))


def _to_t1w(inputs: RegisterBundlesInputs) -> Callable[[], Warp]:
    def unmoved() -> Warp:
        if not inputs.aligned_with_t1w:
            raise BadDataError(
                f"{inputs.masks['t1w_lesion']}: lies on the T1w, which cannot be aligned with "
                "bundles alone. Add the folder with the scan's FA or DWI to --derivatives."
            )
        return Warp()

    return unmoved
