"""A raw study from the scanner's files to its tables and pages."""

import json
from pathlib import Path

import numpy as np
import pytest
import statsmodels.formula.api as smf

from tests import helpers
from tests.helpers import MNI, describe, ramp_image, table
from tractrel.demo.diffusion import simulate_dwi, write_series
from tractrel.derivatives.records import read_records
from tractrel.geometry.volume import Volume
from tractrel.io.files import write_text
from tractrel.io.itk_transforms import write_warp


def test_a_raw_scan_is_corrected_shown_and_kept_apart_from_uncorrected_ones(
    visit, demo_atlas, tmp_path, browser
):
    bids = describe(tmp_path / "bids", "raw")
    out, stem = bids / "derivatives/tractrel", bids / "sub-a/dwi/sub-a"
    image, *gradients = simulate_dwi(visit, np.random.default_rng(0), 12, (1000,))
    image = Volume(image.data[::2, ::2, ::2].copy(), image.affine @ np.diag([2, 2, 2, 1]))
    image.data[:, :, 15, 4] *= 0.2
    write_series(stem, image, *gradients)
    write_warp(stem.with_name(f"sub-a_from-{MNI}_to-dwi_xfm.h5"), visit.registration.to_template)
    (sidecar := bids / "dwi.json").write_text('{"PhaseEncodingDirection": "j"}')
    options = ("--atlas", demo_atlas, "--bundles", "CST_R", "--n-streamlines", 300, "--nprocs", 1)
    options += ("--no-clean", "--no-fill", "--track-bundles", "never", "--trust", "registration")

    def run(*more):
        return helpers.tractrel(bids, out, "participant", *options, *more)

    plan = run("--dry-run").out
    assert "head motion and eddy currents; not unwarped" in plan
    assert (result := run()).code == 0, result.err
    assert run("--dry-run").out == plan  # its own corrected series is no input
    (record,) = read_records(out)
    names = [record.outputs[role] for role in ("dwi", "bval", "bvec")]
    assert names == [f"sub-a_desc-preproc_dwi.{end}" for end in ("nii.gz", "bval", "bvec")]
    assert "kept their distortion" in " ".join(record.content["Methods"])
    described = json.loads(record.file("confounds").with_suffix(".json").read_text())
    assert described["rot_x"]["Units"] == "rad"

    assert helpers.tractrel(bids, out, "group", "--nprocs", 1).code == 0
    (row,) = table(out / "group/scans.tsv").itertuples()
    assert (row.corrected_by, row.unwarped, row.n_dark_slices) == ("tractrel", 0, 1)
    steps_mm = table(record.file("confounds"))["framewise_displacement"]
    assert row.mean_fd_mm == pytest.approx(steps_mm.mean(), abs=1e-3)

    browser.open(out / "sub-a.html")
    assert "Dark slices replaced: 1." in browser.texts("#series-summary")[0]
    assert browser.find("#framewise .bars") and browser.find(".before-and-after img")
    browser.raise_errors()

    refusal = run("--correct", "never")
    assert (refusal.code != 0, "correct: auto before, and never now" in refusal.err) == (True, True)
    sidecar.write_text('{"PhaseEncodingDirection": "i"}')
    assert "dwi.json (changed)" in helpers.tractrel(bids, out, "group", "--nprocs", 1).err


def test_the_quality_of_scans_can_be_tested_and_adjusted_for(study, rng):
    """QSIPrep has corrected all eight, and unwarped the last four."""
    motion_mm, lines = rng.uniform(0.2, 1.5, 8).round(2), ["participant_id\tgroup\tsnr"]
    for number, mean_fd in enumerate(motion_mm):
        fa = ramp_image().with_data(ramp_image().data + 0.05 * (number // 4) - 0.1 * mean_fd)
        stem = study.add(name := f"sub-{number}", fa=fa).with_name(f"{name}_space-ACPC")
        Path(f"{stem}_desc-preproc_dwi.nii.gz").touch()
        quality = f"mean_fd\traw_num_bad_slices\tCNR0_mean\n{mean_fd}\t{99 * (number == 2)}\t20\n"
        Path(f"{stem}_desc-image_qc.tsv").write_text(quality)
        figure = f"{name}_desc-{'sdc_b0' if number >= 4 else 'carpetplot_dwi'}.svg"
        write_text(study.bids / name / "figures" / figure, "")
        lines.append(f"{name}\t{'ab'[number % 2]}\t{number % 3}")
    write_text(study.bids / "participants.tsv", "\n".join(lines))
    assert study.participant("--no-clean", "--bundles", "AF_L").code == 0

    def effect(*options):
        result = study.group("--permutations", 100, *options)
        assert result.code == 0, result.err
        return study.table("bundle_tests", scalar="fa")["estimate"][0]

    ours = effect("--test", "group", "--covariates", "mean_fd_mm", "n_dark_slices", "snr")
    scans = study.table("scans").assign(y=study.table("bundles")["mean_fa"], group=list("ab" * 4))
    assert scans["mean_fd_mm"].tolist() == motion_mm.tolist()
    assert scans["protocol"].tolist() == ["P1"] * 4 + ["P2"] * 4
    model = "y ~ group + mean_fd_mm + n_dark_slices + snr + protocol"
    fit = smf.ols(model, scans.assign(snr=np.arange(8) % 3)).fit()  # the user's column wins
    assert ours == pytest.approx(fit.params["group[T.b]"], abs=1e-5)
    ours = effect("--test", "unwarped", "--covariates", "mean_fd_mm")
    assert ours == pytest.approx(0.05, abs=0.003)
