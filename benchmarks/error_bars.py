"""How well the error bars of single scans foretell the differences between rescans.

    python -m benchmarks.error_bars [FOLDER]

FOLDER is a finished run of both levels on the rescans, at `--level full`. Its scans are measured
again, for the terms behind `se`, so that their scale can be fitted without the person scored.
"""

import sys
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd

from benchmarks.common import (
    BIN,
    RESCAN,
    TWENTY,
    data,
    group_table,
    rescan_file,
    result_file,
    run,
    show,
)
from tractrel.atlas.derived import Anatomy
from tractrel.atlas.resolve import resolve_atlas
from tractrel.derivatives.records import Record, read_records
from tractrel.geometry.diffusion_series import DiffusionSeries
from tractrel.inputs.checks.science.values import measured
from tractrel.io.images import read_volume
from tractrel.io.itk_transforms import read_warp
from tractrel.io.streamlines.bundle_files import BundleFile
from tractrel.io.tables.tsv import read_table
from tractrel.steps.measure.science.error_bars import SCALE, Terms
from tractrel.steps.measure.science.fluid import Fluid
from tractrel.steps.measure.science.model import Model
from tractrel.steps.measure.science.noise import estimate_noise
from tractrel.steps.measure.science.profiles import N_NODES, ScalarMaps
from tractrel.steps.measure.science.stages import Stage, Stages
from tractrel.steps.measure.science.summary import summarise_stages
from tractrel.steps.models.science.tensor import fit_tensor
from tractrel.steps.prepare.series_files import read_series

PLACE = ["participant_id", "bundle", "scalar", "node"]  # the last node is the bundle's mean
FITTED_ON = ["fa", "md"]


@cache
def anatomy() -> Anatomy:
    return Anatomy(resolve_atlas(str(data("atlases/hcp842"))))


@cache
def model(name: str) -> Model:
    return anatomy().model(name)


def series_of(out: Path, scan: str) -> DiffusionSeries:
    """The corrected one, if there is one."""
    corrected = out.glob(f"*/*/dwi/{scan}_desc-preproc_dwi.nii.gz")
    dwi = next(corrected, None) or result_file(data("rescan"), scan, "dwi.nii.gz")
    tables = {kind: Path(str(dwi).replace("nii.gz", kind)) for kind in ("bval", "bvec")}
    return read_series(SimpleNamespace(dwi=dwi, grad=None, bvec_axes="fsl", **tables))


def published(record: Record) -> pd.DataFrame:
    """The means and their `se`, of the cleaned bundles that were found."""
    bundles, profiles = (
        read_table(record.file(f"{name}:template")).query("stage == 'cleaned'")
        for name in ("bundles", "profiles")
    )
    found = bundles[bundles["verdict"] == "found"]
    means = [
        found.rename(columns={f"mean_{name}": "mean", f"se_{name}": "se"}).assign(
            scalar=name, node=N_NODES
        )
        for name in profiles["scalar"].unique()
    ]
    table = pd.concat([profiles[profiles["bundle"].isin(found["bundle"])], *means])
    return table.filter([*PLACE, "session_id", "mean", "se"]).dropna(subset="mean")


def with_terms(out: Path, record: Record) -> pd.DataFrame:
    scan, table = record.scan.stem, published(record)
    brain = read_volume(result_file(out, scan, "desc-brain_mask.nii.gz"))
    series, brain = series_of(out, scan), brain.with_data(brain.data > 0)
    tensor = fit_tensor(series, brain)
    maps = ScalarMaps({name: measured(name, own) for name, own in tensor.maps.items()})
    fluid = Fluid.of(measured("md", tensor.maps["md"]), maps)
    noise = estimate_noise(series, brain, tensor)
    warp = read_warp(result_file(out, scan, "*to-dwi*.h5"))
    files = [BundleFile(record.file(f"{kind}:template:cleaned")) for kind in ("native", "template")]
    parts = []
    for name in table["bundle"].unique():
        stages = Stages([Stage(*(file.read(name).streamlines for file in files))])
        (summary,) = summarise_stages(stages, warp, model(name), maps, noise=noise, fluid=fluid)
        parts += [
            pd.DataFrame(terms._asdict()).assign(bundle=name, scalar=key, node=range(N_NODES + 1))
            for key, terms in summary.errors.items()
        ]
    return table.merge(pd.concat(parts))


def paired(scans: pd.DataFrame) -> pd.DataFrame:
    pairs = scans.merge(scans, on=PLACE, suffixes=("_a", "_b")).query("session_id_a < session_id_b")
    return pairs.assign(
        change=pairs["mean_b"] - pairs["mean_a"],
        of=np.where(pairs["node"] == N_NODES, "means", "nodes"),
    ).reset_index(drop=True)


def predicted(pairs: pd.DataFrame, scale: float = SCALE, *, known_noise: bool = True) -> pd.Series:
    """The standard error of each difference."""
    terms = (Terms(*(pairs[f"{name}_{end}"] for name in Terms._fields)) for end in "ab")
    terms = (own if known_noise else own._replace(noise=np.nan) for own in terms)
    return pd.Series(np.hypot(*(own.se(scale) for own in terms)), pairs.index)


def fit_scale(pairs: pd.DataFrame) -> float:
    """That with which 95% of the nodes are covered."""
    pairs = pairs[pairs["scalar"].isin(FITTED_ON) & (pairs["of"] == "nodes")]
    return float((pairs["change"] / predicted(pairs, 1)).abs().quantile(0.95) / 1.96)


def held_out(pairs: pd.DataFrame) -> Iterator[pd.Series]:
    for person, own in pairs.groupby("participant_id"):
        print(f"Scale without {person}: {(scale := fit_scale(pairs.drop(own.index))):.2f}")
        yield predicted(own, scale)


def scores(pairs: pd.DataFrame, se: pd.Series) -> pd.DataFrame:
    """Coverage in percent, and the true error of the widest fifth over that of the narrowest."""

    def score(own: pd.DataFrame) -> pd.Series:
        within = 100 * (own["change"].abs() <= 1.96 * own["se"])
        fifths = pd.qcut(own["se"].rank(method="first"), 5, labels=False)
        errors = np.sqrt((own["change"] ** 2).groupby(fifths).mean())
        relative = 100 / own["mean_a"].mean()
        return pd.Series(
            {
                "n": len(own),
                "covered": within.mean(),
                **within.groupby(own["participant_id"]).mean(),
                "widest / narrowest": errors[4] / errors[0],
                "true RMS %": relative * np.sqrt((own["change"] ** 2).mean()),
                "predicted RMS %": relative * np.sqrt((own["se"] ** 2).mean()),
            }
        )

    return pairs.assign(se=se).groupby(["of", "scalar"]).apply(score, include_groups=False)


def report(pairs: pd.DataFrame) -> None:
    print(f"Scale with everyone: {fit_scale(pairs):.2f}")
    se = pd.concat(list(held_out(pairs)))
    print("\nWith the other people's scale")
    show(scores(pairs, se), 1)
    print("The same, in the twenty major bundles")
    show(scores(pairs[pairs["bundle"].isin(TWENTY)], se), 1)
    print("With the scale that is released")
    show(scores(pairs, predicted(pairs)), 1)
    print("As if the scans brought only maps")
    show(scores(pairs, predicted(pairs, known_noise=False)), 1)


if __name__ == "__main__":
    if not sys.argv[1:]:
        rescan_file("sub-canon_ses-1", "record.json")
        run(BIN / "tractrel", data("rescan"), RESCAN, "group")
    folder = Path(sys.argv[1]) if sys.argv[1:] else RESCAN
    report(paired(pd.concat(with_terms(folder, record) for record in read_records(folder))))
    print("Each person's least corrected p of a change")
    show(group_table(folder, "person_changes").groupby("participant_id")["p_fwe"].min())
