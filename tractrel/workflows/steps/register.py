"""The warps between a scan and the template, found or reused, and judged."""

from dataclasses import dataclass
from pathlib import Path

from tractrel.atlas.spaces import read_template
from tractrel.atlas.store import read_atlas
from tractrel.bids.scan import anisotropy_role
from tractrel.errors import concerning
from tractrel.geometry.warp import Warp
from tractrel.io.images import in_ras_order, read_mask, read_volume, write_volume
from tractrel.io.itk_transforms import read_warp, write_warp
from tractrel.io.streamline_files import read_sample
from tractrel.registration.quality import judge_registration
from tractrel.registration.types import Registration
from tractrel.runtime.progress import log
from tractrel.runtime.seeds import named_rng
from tractrel.workflows.step import Files, Outcome, Step, under

_SAMPLED_STREAMLINES = 50_000


def _write(registration: Registration, folder: Path, role: str = "{}") -> Files:
    made = {}
    for name, warp in vars(registration).items():
        made[role.format(name)] = folder / f"{name}.h5"
        write_warp(folder / f"{name}.h5", warp)
    return made


def _read(files: Files) -> Registration:
    """From the chains of transforms in `files`. A missing direction is the other's inverse."""
    to_template, to_native = (
        Warp(
            tuple(
                step
                for _, path in sorted(under(files, role).items())
                for step in read_warp(path).steps
            )
        )
        for role in ("to_template:", "to_native:")
    )
    return Registration(
        to_template if to_template.steps else to_native.inverse(),
        to_native if to_native.steps else to_template.inverse(),
    )


@dataclass(frozen=True)
class RegisterAnatomy(Step):
    """Once per T1w, however many scans use it."""

    activity = "registering the T1w"
    threaded = False
    memory_gb = 1.5

    template: Path
    seed: int

    def run(self, files: Files, folder: Path) -> Outcome:
        from tractrel.registration.images import register_t1w

        t1w = in_ras_order(read_volume(files["t1w"]))
        mask = read_mask(files["t1w_mask"]) if "t1w_mask" in files else None
        with concerning(files["t1w"]):
            found, brain = register_t1w(
                t1w, mask, read_template(self.template), named_rng(self.seed, "anatomy")
            )
        write_volume(folder / "brain.nii.gz", brain)
        return Outcome(_write(found, folder, "{}:0") | {"brain": folder / "brain.nii.gz"})


@dataclass(frozen=True)
class Register(Step):
    activity = "registering"
    threaded = False

    method: str  # "fa", "t1w", "streamlines", "given" or "none"
    aligned_with_t1w: bool
    template: Path
    atlas: Path | None  # for the method "streamlines"
    seed: int

    def run(self, files: Files, folder: Path) -> Outcome:
        from tractrel.registration import images, streamlines

        template, rng = read_template(self.template), named_rng(self.seed, "register")
        if role := anisotropy_role(files):
            source, judged_on = files[role], "fa"
            anisotropy = images.without_rim(in_ras_order(read_volume(source)))
        else:
            source, judged_on = files["tractogram"], "track density"
            sample = read_sample(source, _SAMPLED_STREAMLINES, rng)
            anisotropy = streamlines.track_density(sample)

        with concerning(source):
            if self.method == "fa":
                found = images.register_fa(anisotropy, template, rng)
            elif self.method == "streamlines":
                lines = read_atlas(self.atlas).lines if self.atlas else None
                found = streamlines.register_streamlines(sample, lines, template, rng)
            else:
                found = _read(files)
            if self.method == "t1w" and not self.aligned_with_t1w:
                found = images.rigid_to_t1w(anisotropy, read_volume(files["brain"]), rng).then(
                    found
                )

        quality = judge_registration(anisotropy, found.to_native, template)
        if quality.failed:
            log.warning(
                "The registration seems to have failed (score %.2f). See its figure in the "
                "report, and check the orientation in the header of %s.",
                quality.score,
                source,
            )
        made = _write(found, folder) | {"registered": folder / "registered.nii.gz"}
        write_volume(made["registered"], found.to_native.pull(anisotropy, template.mask.grid))
        facts = {
            "Method": self.method,
            "Score": quality.score,
            "JudgedOn": judged_on,
            "Coverage": quality.coverage,
            "Failed": quality.failed,
        }
        return Outcome(made, facts)
