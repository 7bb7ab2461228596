"""The template images of standard spaces."""

from pathlib import Path

from tractrel.atlas.cache import cached_folder
from tractrel.atlas.template_flow import templateflow_file
from tractrel.geometry.volume import Volume
from tractrel.io.files import file_digest
from tractrel.io.images import read_mask, read_volume, write_volume
from tractrel.steps.register.science.types import Template

DEFAULT_SPACE = "MNI152NLin2009aSym"


def template_folder(space: str, own_image: Path | None = None) -> Path:
    """The cached registration targets for a space, or for an atlas's own brain-only T1w."""

    def fill(folder: Path) -> None:
        from tractrel.steps.register.science.template import make_template

        if own_image:
            template = make_template(read_volume(own_image))
        elif space == DEFAULT_SPACE:
            template = make_template(*_nilearn_t1w_and_white_matter())
        else:
            template = make_template(_templateflow_brain(space))
        for name, image in vars(template).items():
            write_volume(folder / f"{name}.nii.gz", image)

    return cached_folder(f"templates-1/{file_digest(own_image)[:16] if own_image else space}", fill)


def read_template(folder: Path) -> Template:
    """The images in a `template_folder`."""
    return Template(
        t1w=read_volume(folder / "t1w.nii.gz"),
        anisotropy=read_volume(folder / "anisotropy.nii.gz"),
        mask=read_mask(folder / "mask.nii.gz"),
    )


def _nilearn_t1w_and_white_matter() -> list[Volume]:
    from nilearn import datasets

    images = (datasets.load_mni152_template(1), datasets.load_mni152_wm_template(1))
    return [Volume(image.get_fdata(dtype="float32"), image.affine) for image in images]


def _templateflow_brain(space: str) -> Volume:
    t1w = read_volume(templateflow_file(space, "T1w"))
    mask = read_mask(templateflow_file(space, "desc-brain_mask"))
    return t1w.with_data(t1w.data * (mask.on(t1w.grid).data > 0.5))
