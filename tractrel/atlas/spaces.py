"""The template images of standard spaces."""

import os
from pathlib import Path

from tractrel.atlas.cache import cached_folder
from tractrel.atlas.download import require_network
from tractrel.errors import MissingInputError
from tractrel.geometry.volume import Volume
from tractrel.io.files import file_digest
from tractrel.io.images import read_mask, read_volume, write_volume
from tractrel.registration.types import Template

DEFAULT_SPACE = "MNI152NLin2009aSym"
_TEMPLATEFLOW_URL = "https://templateflow.s3.amazonaws.com"


def template_folder(space: str, own_image: Path | None = None) -> Path:
    """The cached registration targets for a space, or for an atlas's own brain-only T1w."""

    def fill(folder: Path) -> None:
        from tractrel.registration.template import make_template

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
    t1w = read_volume(_templateflow_file(space, "T1w"))
    mask = read_mask(_templateflow_file(space, "desc-brain_mask"))
    return t1w.with_data(t1w.data * (mask.on(t1w.grid).data > 0.5))


def _templateflow_file(space: str, ending: str) -> Path:
    home = Path(os.environ.get("TEMPLATEFLOW_HOME") or Path.home() / ".cache" / "templateflow")
    resolutions = ("res-01_", "res-1_", "", "res-02_", "res-2_")
    paths = [home / f"tpl-{space}" / f"tpl-{space}_{res}{ending}.nii.gz" for res in resolutions]
    # TemplateFlow leaves empty placeholders for what it has not downloaded.
    if present := [path for path in paths if path.is_file() and path.stat().st_size]:
        return present[0]
    from templateflow import api

    desc, _, suffix = ending.removeprefix("desc-").rpartition("_")
    query = {"desc": desc or None, "suffix": suffix, "atlas": None, "extension": ".nii.gz"}
    offered = sorted(api.ls(space, **query)) if space in api.templates() else []
    if not offered:
        raise MissingInputError(
            f"TemplateFlow has no {ending} for the space {space}. Check the spelling, "
            "or give the atlas its own image with `tractrel-tools atlas import --template`."
        )
    if not offered[0].stat().st_size:
        require_network(
            _TEMPLATEFLOW_URL,
            f"The template {space} is not in {home}",
            "Run once on a machine with a network and copy that folder, or set TEMPLATEFLOW_HOME.",
        )
        api.get(space, **query)
    return offered[0]
