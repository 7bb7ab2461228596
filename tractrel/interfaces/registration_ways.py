"""The ways from a scan to the template, and the choice of the better."""

from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from tractrel.atlas.spaces import read_template
from tractrel.atlas.store import read_atlas
from tractrel.checks.coverage import MAX_UNREACHED_AFTER_AFFINE, unreached_share
from tractrel.geometry.fluid import MOSTLY, fluid_in
from tractrel.geometry.outline import outline
from tractrel.geometry.volume import Volume
from tractrel.geometry.warp import Warp
from tractrel.interfaces.scan_lesion import DrawnLesion
from tractrel.io.images import in_ras_order, read_volume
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


class Way(NamedTuple):
    method: str
    found: Registration
    anatomy: Registration  # of the T1w
    quality: RegistrationQuality


class ScanImage:
    """What a scan itself shows of its white matter: its FA, or else its streamlines."""

    def __init__(self, given: Any) -> None:
        from tractrel.registration import images, streamlines

        self._given, self._rng = given, named_rng(given.seed, "register")
        self.template, self.source = read_template(given.template), given.fa or given.tractogram
        self.fa = in_ras_order(read_volume(given.fa)) if given.fa else None
        self._brain = self.fa and outline(self.fa)
        self._cavities: Volume | None = None  # known once it has been registered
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
            fluid = fluid_in(read_volume(self._given.md), MOSTLY) if self._given.md else None
            lesion = self.lesion.on_scan(self._roughly) if self.lesion else None
            found = images.register_fa(
                self.anisotropy, self.template, self._rng, fluid=fluid, lesion=lesion
            )
            self._cavities = found.ignored
            return found
        lines = read_atlas(self._given.atlas).lines if self._given.atlas else None
        return streamlines.register_streamlines(self._sample, lines, self.template, self._rng)

    def _roughly(self) -> Registration:
        from tractrel.registration.images import affine_to_template

        rng = named_rng(self._given.seed, "lesion")
        return Registration.from_affine(affine_to_template(self.anisotropy, self.template, rng))

    def judge(self, found: Registration) -> RegistrationQuality:
        ignored = [self._cavities] if self._cavities else []
        ignored += [self.lesion.on_template(found)] if self.lesion else []
        quality = judge_registration(
            self.anisotropy, found.to_native, self.template, self._brain, ignored
        )
        return replace(quality, filled=None) if "registration" in self._given.trust else quality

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

    @cached_property
    def gap_to_t1w_mm(self) -> float:
        points = self.anisotropy.points_where(self.anisotropy.data > 0)
        moved = self.to_t1w.to_template.move_points(points)
        return float(np.linalg.norm(moved - points, axis=1).mean())

    @cached_property
    def lesion(self) -> DrawnLesion | None:
        def to_t1w() -> Warp:
            trusted = "alignment" in self._given.trust
            if self._given.aligned_with_t1w and (trusted or self.gap_to_t1w_mm < _ALIGNED_MM):
                return Warp()
            return self.to_t1w.to_template

        return DrawnLesion.read(self._given.masks, to_t1w)


def best_way(scan: ScanImage, known: Registration, given: Any) -> Way:
    """`known` is the T1w's registration or a given one. `given` are the inputs of `Register`."""
    if given.method == scan.own_method:
        return Way(given.method, own := scan.register(), own, scan.judge(own))
    found = _through_t1w(scan, known, given) if given.method == "t1w" else known
    if given.method == "none" or "registration" in given.trust:
        return Way(given.method, found, known, scan.judge(found))
    quality = scan.judge(own := scan.register())
    way = Way(given.method, found, known, scan.judge(found))
    # A transform that the user brings gets the benefit of the doubt.
    margin = CLEARLY_LOWER_SCORE * (2 if given.method == "given" else 1)
    if not way.quality.is_worse_than(quality, margin):
        return way
    _warn_of_passing_over(given, scan, way.quality, quality)
    anatomy = own
    if given.t1w:
        anatomy = Registration(scan.to_t1w.to_native, scan.to_t1w.to_template).then(own)
    return Way(scan.own_method, own, anatomy, quality)


def _through_t1w(scan: ScanImage, anatomy: Registration, given: Any) -> Registration:
    """Two pipelines each have a `T1w` space of their own, so the names prove no alignment."""
    if given.aligned_with_t1w and "alignment" in given.trust:
        return anatomy
    aligned = scan.to_t1w.then(anatomy)
    if not given.aligned_with_t1w:
        return aligned
    gap_mm = scan.gap_to_t1w_mm
    if gap_mm < _ALIGNED_MM or scan.judge(aligned).score <= scan.judge(anatomy).score:
        return anatomy
    log.warning(
        "%s lies about %.0f mm from the diffusion data, though their names give them one space. "
        "Perhaps another pipeline made it. The two are now aligned, unless --trust alignment.",
        *(given.t1w, gap_mm),
    )
    return aligned


def _warn_of_passing_over(
    given: Any, scan: ScanImage, worse: RegistrationQuality, better: RegistrationQuality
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
