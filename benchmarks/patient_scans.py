"""Real scans as the stuff of simulated patients, and a run on those."""

from collections.abc import Mapping
from pathlib import Path
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np

from benchmarks.common import TWENTY, participant
from tests.helpers import describe
from tests.patients import Series
from tractrel.atlas.spaces import DEFAULT_SPACE, read_template, template_folder
from tractrel.derivatives.records import Record, read_records
from tractrel.geometry.warp import Warp
from tractrel.io.gradients import fsl_axes
from tractrel.io.images import write_volume
from tractrel.steps.models.science.tensor import fit_tensor
from tractrel.steps.prepare.science.mask import brain_mask
from tractrel.steps.prepare.series_files import read_series
from tractrel.steps.register.science.images import affine_to_template, without_rim

OPTIONS = f"--bundles {' '.join(TWENTY)} --no-fill"


class Healthy(NamedTuple):
    series: Series
    from_template: Warp

    @classmethod
    def read(cls, dwi: Path) -> "Healthy":
        files = {end: dwi.with_name(dwi.name.replace("nii.gz", end)) for end in ("bval", "bvec")}
        scan = read_series(SimpleNamespace(dwi=dwi, grad=None, bvec_axes="fsl", **files))
        brain = brain_mask(scan)
        fit, template = fit_tensor(scan, brain), read_template(template_folder(DEFAULT_SPACE))
        affine = affine_to_template(without_rim(fit.maps["fa"]), template, np.random.default_rng(0))
        series = Series(scan.image, scan.b_values, scan.directions, brain, fit.main_direction)
        return cls(series, Warp((np.linalg.inv(affine),)))

    def place(self, points: np.ndarray | tuple[float, ...]) -> np.ndarray:
        return self.from_template.move_points(np.atleast_2d(points))


def write_people(bids: Path, people: Mapping[str, Series]) -> None:
    for name, series in people.items():
        base = bids / f"sub-{name}/dwi/sub-{name}_desc-preproc_dwi"
        base.parent.mkdir(parents=True, exist_ok=True)
        write_volume(base.with_suffix(".nii"), series.image)
        np.savetxt(base.with_suffix(".bval"), series.b_values[None], "%g")
        np.savetxt(base.with_suffix(".bvec"), (series.directions @ fsl_axes(series.image.grid)).T)
    describe(bids)


def run_people(bids: Path, out: Path, options: str = "") -> dict[str, Record]:
    participant(bids, out, f"{OPTIONS} {options}")
    return by_person(out)


def by_person(out: Path) -> dict[str, Record]:
    return {record.scan.subject: record for record in read_records(out)}
