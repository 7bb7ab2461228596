"""The methods of registration, and the choice of the better."""

from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from tractrel.atlas.spaces import read_template
from tractrel.atlas.store import read_atlas
from tractrel.errors import BadDataError
from tractrel.geometry.fluid import MOSTLY, fluid_in
from tractrel.geometry.morphology import grown
from tractrel.geometry.outline import outline
from tractrel.geometry.volume import Volume
from tractrel.geometry.warp import Warp
from tractrel.inputs.checks.science.coverage import MAX_UNREACHED_AFTER_AFFINE, unreached_share
from tractrel.io.images import in_ras_order, read_volume
from tractrel.io.streamlines.files import read_sample
from tractrel.runtime.seeds import named_rng
from tractrel.steps.register.scan_lesion import DrawnLesion
from tractrel.steps.register.science.field_of_view import (
    unmeasured_holes,
    unreached_brain,
    unseen_brain,
)
from tractrel.steps.register.science.quality import (
    CLEARLY_LOWER_SCORE,
    MIN_DENSITY_SCORE,
    RegistrationQuality,
    judge_registration,
)
from tractrel.steps.register.science.types import Registration
from tractrel.trust import Check, Consequence

PART_WITHOUT_FA = Check("part_of_a_brain_without_fa", Consequence.REFUSED, "coverage")
T1W_ELSEWHERE = Check("t1w_elsewhere", Consequence.MENDED, "alignment")
WORSE_REGISTRATION = Check("worse_registration", Consequence.MENDED, "registration")
_SAMPLED_STREAMLINES = 50_000
_REACHING_STREAMLINES = 5000
_AROUND_LESION_MM = 6.0  # a mask is drawn within the damage
_ALIGNED_MM = 2.0  # within this, a pipeline's own alignment is as likely to be right as ours


class JudgedRegistration(NamedTuple):
    method: str
    found: Registration
    anatomy: Registration  # of the T1w
    quality: RegistrationQuality


class ScanImage:
    """What a scan itself shows of its white matter: its FA, or else its streamlines."""

    def __init__(self, inputs: Any) -> None:
        from tractrel.steps.register.science import images, streamlines

        self._inputs, self._rng = inputs, named_rng(inputs.seed, "register")
        self.template, self.source = read_template(inputs.template), inputs.fa or inputs.tractogram
        self.fa = in_ras_order(read_volume(inputs.fa)) if inputs.fa else None
        self._brain = self.fa and outline(self.fa)
        self._left_out: list[Volume] = []  # of its own registration, once that is known
        self.keeps_given_alignment = False  # with the T1w, though another was found
        if self.fa:
            self.own_method, self.judged_on = "fa", "fa"
            self.anisotropy = images.without_rim(self.fa)
        else:
            self.own_method, self.judged_on = "streamlines", "track density"
            self._sample = read_sample(self.source, _SAMPLED_STREAMLINES, self._rng)
            self.anisotropy = streamlines.track_density(self._sample)

    def register(self) -> Registration:
        from tractrel.steps.register.science import images, streamlines

        if self.fa:
            fluid = fluid_in(read_volume(self._inputs.md), MOSTLY) if self._inputs.md else None
            lesion = self.lesion.on_scan(self._roughly) if self.lesion else None
            found = images.register_fa(
                self.anisotropy, self.template, self._rng, fluid=fluid, lesion=lesion
            )
            self._left_out = [mask for mask in (found.ignored, found.masked_out) if mask]
            return found
        lines = read_atlas(self._inputs.atlas).lines if self._inputs.atlas else None
        return streamlines.register_streamlines(self._sample, lines, self.template, self._rng)

    def _roughly(self) -> Registration:
        from tractrel.steps.register.science.images import affine_to_template

        rng = named_rng(self._inputs.seed, "lesion")
        return Registration.from_affine(affine_to_template(self.anisotropy, self.template, rng))

    def judge(self, found: Registration) -> RegistrationQuality:
        ignored = self._left_out + ([self.lesion.on_template(found)] if self.lesion else [])
        quality = judge_registration(
            self.anisotropy, found.to_native, self.template, self._brain, ignored
        )
        return quality if self.fa else replace(quality, least_score=MIN_DENSITY_SCORE)

    def unseen(self, judged: JudgedRegistration) -> Volume | None:
        """In template space. A brain's mask may leave out a drawn lesion, which is seen."""
        found, brain = judged.found, self.template.mask
        if self.fa:
            unseen = unseen_brain(self.fa, found.to_native, brain)
            unseen.data[unmeasured_holes(self.fa, found.to_native, self.template.anisotropy)] = True
        else:
            moved = found.to_template.move(self._sample)
            if unreached_share(moved, self.template.anisotropy) <= MAX_UNREACHED_AFTER_AFFINE:
                return None
            if judged.method == self.own_method and PART_WITHOUT_FA.applies:
                raise BadDataError(
                    f"{self.source}: seems not to be of a whole brain, or has its axes wrong. A "
                    "part cannot be registered by its streamlines alone, so its bundles would be "
                    "missed or misnamed. Give the whole brain's, or an FA map beside it, or pass "
                    "--trust coverage."
                )
            unseen = unreached_brain(moved[:: 1 + len(moved) // _REACHING_STREAMLINES], brain)
        if not self.lesion:
            return unseen
        drawn = self.lesion.on_template(found).on(brain.grid)
        near = grown(drawn.with_data(drawn.data > 0.5), _AROUND_LESION_MM)
        return unseen.with_data(unseen.data & ~near.data)

    @cached_property
    def to_t1w(self) -> Registration:
        from tractrel.steps.register.science.anatomical import rigid_to_t1w

        t1w = in_ras_order(read_volume(self._inputs.t1w))
        rng = named_rng(self._inputs.seed, "rigid")
        return rigid_to_t1w(self.anisotropy, t1w, rng)

    @cached_property
    def distance_to_t1w_mm(self) -> float:
        points = self.anisotropy.points_where(self.anisotropy.data > 0)
        moved = self.to_t1w.to_template.move_points(points)
        return float(np.linalg.norm(moved - points, axis=1).mean())

    @property
    def was_aligned_with_t1w(self) -> bool:
        return "to_t1w" in vars(self)

    def onto_t1w(self) -> Warp:
        """Moves the scan's points to its T1w, unless a pipeline has done that well already."""
        is_kept = self.keeps_given_alignment or not T1W_ELSEWHERE.applies
        if self._inputs.aligned_with_t1w and (is_kept or self.distance_to_t1w_mm < _ALIGNED_MM):
            return Warp()
        return self.to_t1w.to_template

    @cached_property
    def lesion(self) -> DrawnLesion | None:
        return DrawnLesion.read(self._inputs.masks, self.onto_t1w)


def best_registration(scan: ScanImage, known: Registration, inputs: Any) -> JudgedRegistration:
    """`known` is the T1w's registration or a given one. `inputs` are the inputs of `Register`."""
    if inputs.method == scan.own_method:
        return JudgedRegistration(inputs.method, own := scan.register(), own, scan.judge(own))
    found = _through_t1w(scan, known, inputs) if inputs.method == "t1w" else known
    if inputs.method == "none" or not WORSE_REGISTRATION.applies:
        return JudgedRegistration(inputs.method, found, known, scan.judge(found))
    quality = scan.judge(own := scan.register())
    judged = JudgedRegistration(inputs.method, found, known, scan.judge(found))
    # A transform that the user brings gets the benefit of the doubt.
    margin = CLEARLY_LOWER_SCORE * (2 if inputs.method == "given" else 1)
    if not judged.quality.is_worse_than(quality, margin):
        return judged
    _report_passing_over(inputs, scan, judged.quality, quality)
    anatomy = own
    if inputs.t1w:
        anatomy = Registration(scan.to_t1w.to_native, scan.to_t1w.to_template).then(own)
    return JudgedRegistration(scan.own_method, own, anatomy, quality)


def _through_t1w(scan: ScanImage, anatomy: Registration, inputs: Any) -> Registration:
    """Two pipelines each have a `T1w` space of their own, so the names prove no alignment."""
    if inputs.aligned_with_t1w and not T1W_ELSEWHERE.applies:
        return anatomy
    aligned = scan.to_t1w.then(anatomy)
    if not inputs.aligned_with_t1w:
        return aligned
    apart_mm = scan.distance_to_t1w_mm
    if apart_mm < _ALIGNED_MM or scan.judge(aligned).score <= scan.judge(anatomy).score:
        scan.keeps_given_alignment = True
        return anatomy
    T1W_ELSEWHERE.report(
        f"{inputs.t1w} lies about {apart_mm:.0f} mm from the diffusion data, though their names "
        "give them one space. Perhaps another pipeline made it. The two are now aligned."
    )
    return aligned


def _report_passing_over(
    inputs: Any, scan: ScanImage, worse: RegistrationQuality, better: RegistrationQuality
) -> None:
    source, causes = inputs.t1w, "Look for a wrong or damaged T1w, and for distortion in the DWI"
    if inputs.method == "given":
        source = (inputs.to_template or inputs.to_native)[0]
        causes = "It may come from another pipeline, whose space only has the same name"
    WORSE_REGISTRATION.report(
        f"The registration through {source} ({worse}) is worse than that from the scan's own "
        f"{'FA' if scan.fa else 'streamlines'} ({better}), which is used instead. {causes}."
    )
