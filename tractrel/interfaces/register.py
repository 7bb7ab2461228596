"""The warps between a scan and the template, found or reused, and judged."""

from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from nipype.interfaces.base import Directory, File, InputMultiObject, traits

from tractrel.atlas.spaces import read_template
from tractrel.atlas.store import read_atlas
from tractrel.checks.coverage import MAX_UNREACHED_AFTER_AFFINE, unreached_share
from tractrel.checks.field_of_view import unseen_brain
from tractrel.engine.step import Outcome, Step, StepOutputs
from tractrel.errors import concerning
from tractrel.geometry.outline import outline
from tractrel.geometry.warp import Warp
from tractrel.interfaces.ports import AtlasInputs, MaskInputs, mask_path
from tractrel.io.images import in_ras_order, read_mask, read_volume, write_volume
from tractrel.io.itk_transforms import read_warp, write_warp
from tractrel.io.streamline_files import read_sample
from tractrel.registration.quality import (
    CLEARLY_LOWER_SCORE,
    RegistrationQuality,
    judge_registration,
)
from tractrel.registration.types import Registration
from tractrel.runtime.progress import log
from tractrel.runtime.seeds import named_rng

_SAMPLED_STREAMLINES = 50_000
_ALIGNED_MM = 2.0  # within this, a pipeline's own alignment is as likely to be right as ours


def _write(registration: Registration, folder: Path) -> dict[str, Path]:
    for name, warp in vars(registration).items():
        write_warp(folder / f"{name}.h5", warp)
    return {name: folder / f"{name}.h5" for name in vars(registration)}


def _read(given: Any) -> Registration:
    """From chains of transforms. A missing direction is the other's inverse."""
    to_template, to_native = (
        Warp(tuple(step for path in chain or () for step in read_warp(path).steps))
        for chain in (given.to_template, given.to_native)
    )
    return Registration(
        to_template if to_template.steps else to_native.inverse(),
        to_native if to_native.steps else to_template.inverse(),
    )


class RegisterAnatomyInputs(MaskInputs):
    t1w = File(mandatory=True)
    template = Directory(mandatory=True, desc="from `atlas.spaces.template_folder`")
    seed = traits.Int(0, usedefault=True)


class RegisterAnatomyOutputs(StepOutputs):
    to_template = File(desc="ITK transform that moves points to the template")
    to_native = File(desc="and back")


class RegisterAnatomy(Step):
    """Once per T1w, however many scans use it."""

    activity = "registering the T1w"
    threaded = False
    memory_gb = 1.5
    input_spec = RegisterAnatomyInputs
    output_spec = RegisterAnatomyOutputs

    def perform(self, given: Any, folder: Path) -> Outcome:
        from tractrel.registration.anatomical import register_t1w

        t1w = in_ras_order(read_volume(given.t1w))
        mask = read_mask(path) if (path := mask_path(given.masks, "t1w_mask")) else None
        with concerning(given.t1w):
            found, _ = register_t1w(
                t1w, mask, read_template(given.template), named_rng(given.seed, "anatomy")
            )
        return Outcome(_write(found, folder))


class RegisterInputs(AtlasInputs, MaskInputs):
    method = traits.Enum("fa", "t1w", "streamlines", "given", "none", usedefault=True)
    fa = File(desc="what is registered, or else judged")
    tractogram = File(desc="takes the place of a missing FA; the atlas is its target")
    to_template = InputMultiObject(File(), desc="known transforms, in the order that points take")
    to_native = InputMultiObject(File(), desc="the way back; either can stand for both")
    t1w = File(desc="what those transforms start from")
    aligned_with_t1w = traits.Bool(False, usedefault=True, desc="going by the files' names")
    trust = traits.List(traits.Str, usedefault=True, desc="the checks to leave out")
    template = Directory(mandatory=True, desc="from `atlas.spaces.template_folder`")
    seed = traits.Int(0, usedefault=True)


class RegisterOutputs(StepOutputs):
    to_template = File(desc="ITK transform that moves points to the template")
    to_native = File(desc="and back")
    to_t1w = File(desc="from the template to the T1w, which may lie elsewhere than the scan")
    registered = File(desc="the FA or the track density in template space")
    template_masks = traits.Dict(
        traits.Str, File, desc="with FA, `unseen`: the part of the brain that the scan lacks"
    )


class Register(Step):
    activity = "registering"
    threaded = False
    input_spec = RegisterInputs
    output_spec = RegisterOutputs

    def perform(self, given: Any, folder: Path) -> Outcome:
        scan = _Scan(given)
        with concerning(scan.source):
            method, facts = given.method, {}
            found = anatomy = scan.register() if method == scan.own_method else _read(given)
            if method == "t1w":
                found = _through_t1w(scan, anatomy, given)
            quality = scan.judge(found)
            if method in ("t1w", "given") and "registration" not in given.trust:
                own = scan.register()
                # A transform that the user brings gets the benefit of the doubt.
                margin = CLEARLY_LOWER_SCORE * (2 if method == "given" else 1)
                if quality.is_worse_than(own_quality := scan.judge(own), margin):
                    _warn_of_passing_over(given, scan, quality, own_quality)
                    facts["PassedOver"] = method
                    method, found, quality = scan.own_method, own, own_quality
                    anatomy = _inverse(scan.to_t1w).then(own) if given.t1w else own
        if not scan.fa and method == "streamlines" and "coverage" not in given.trust:
            scan.warn_unless_whole(found)
        if quality.failed:
            log.warning(
                "The registration of %s seems to have failed (%s). See its figure in the report. "
                "Look for motion, for a wrong orientation in the inputs' headers, and for a brain "
                "mask that leaves much out.",
                *(scan.source, quality),
            )

        made = _write(found, folder) | {"registered": folder / "registered.nii.gz"}
        made["to_t1w"] = made["to_native"] if anatomy is found else folder / "to_t1w.h5"
        if anatomy is not found:
            write_warp(made["to_t1w"], anatomy.to_native)
        brain = scan.template.mask
        write_volume(made["registered"], found.to_native.pull(scan.anisotropy, brain.grid))
        masks = {"unseen": unseen_brain(scan.fa, found.to_native, brain)} if scan.fa else {}
        mask_paths = {name: folder / f"{name}.nii.gz" for name in masks}
        for name, mask in masks.items():
            write_volume(mask_paths[name], mask)
        facts |= {
            "Method": method,
            "Score": quality.score,
            "JudgedOn": scan.judged_on,
            "Coverage": quality.coverage,
            "Overlap": quality.overlap,
            "Failed": quality.failed,
        }
        return Outcome(made | {"template_masks": mask_paths}, facts)


class _Scan:
    """What a scan itself shows of its white matter: its FA, or else its streamlines."""

    def __init__(self, given: Any) -> None:
        from tractrel.registration import images, streamlines

        self._given, self._rng = given, named_rng(given.seed, "register")
        self.template, self.source = read_template(given.template), given.fa or given.tractogram
        self.fa = in_ras_order(read_volume(given.fa)) if given.fa else None
        self._brain = self.fa and outline(self.fa)
        if self.fa:
            self.own_method, self.judged_on = "fa", "fa"
            self.anisotropy = images.without_rim(self.fa)
        else:
            self.own_method, self.judged_on = "streamlines", "track density"
            self._sample = read_sample(self.source, _SAMPLED_STREAMLINES, self._rng)
            self.anisotropy = streamlines.track_density(self._sample)

    def register(self) -> Registration:
        from tractrel.registration import images, streamlines

        if self.fa:
            return images.register_fa(self.anisotropy, self.template, self._rng)
        lines = read_atlas(self._given.atlas).lines if self._given.atlas else None
        return streamlines.register_streamlines(self._sample, lines, self.template, self._rng)

    def judge(self, found: Registration) -> RegistrationQuality:
        return judge_registration(self.anisotropy, found.to_native, self.template, self._brain)

    def warn_unless_whole(self, found: Registration) -> None:
        share = unreached_share(found.to_template.move(self._sample), self.template.anisotropy)
        if share > MAX_UNREACHED_AFTER_AFFINE:
            log.warning(
                "%s seems not to be of a whole brain. A part cannot be registered by its "
                "streamlines alone, so its bundles may be missed or misnamed. Give the whole "
                "brain's, or an FA map beside it. --trust coverage leaves this check out.",
                self.source,
            )

    @cached_property
    def to_t1w(self) -> Registration:
        from tractrel.registration.anatomical import rigid_to_t1w

        t1w, rng = in_ras_order(read_volume(self._given.t1w)), named_rng(self._given.seed, "rigid")
        return rigid_to_t1w(self.anisotropy, t1w, rng)


def _inverse(found: Registration) -> Registration:
    return Registration(found.to_native, found.to_template)


def _through_t1w(scan: _Scan, anatomy: Registration, given: Any) -> Registration:
    """Two pipelines each have a `T1w` space of their own, so the names prove no alignment."""
    if given.aligned_with_t1w and "alignment" in given.trust:
        return anatomy
    aligned = scan.to_t1w.then(anatomy)
    if not given.aligned_with_t1w:
        return aligned
    points = scan.anisotropy.points_where(scan.anisotropy.data > 0)
    gap_mm = np.linalg.norm(scan.to_t1w.to_template.move_points(points) - points, axis=1).mean()
    if gap_mm < _ALIGNED_MM or scan.judge(aligned).score <= scan.judge(anatomy).score:
        return anatomy
    log.warning(
        "%s lies about %.0f mm from the diffusion data, though their names give them one space. "
        "Perhaps another pipeline made it. The two are now aligned, unless --trust alignment.",
        *(given.t1w, gap_mm),
    )
    return aligned


def _warn_of_passing_over(
    given: Any, scan: _Scan, worse: RegistrationQuality, better: RegistrationQuality
) -> None:
    source, causes = given.t1w, "Look for a wrong or damaged T1w, and for distortion in the DWI"
    if given.method == "given":
        source = (given.to_template or given.to_native)[0]
        causes = "It may come from another pipeline, whose space only has the same name"
    log.warning(
        "The registration through %s (%s) is worse than that from the scan's own %s (%s), which "
        "is used instead. %s. --trust registration keeps the first.",
        *(source, worse, "FA" if scan.fa else "streamlines", better, causes),
    )
