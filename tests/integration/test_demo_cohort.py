import json
import subprocess
import sys
from pathlib import Path

import bids
import nibabel as nib
import numpy as np
import pytest

from tests import helpers
from tests.helpers import MNI, table
from tractrel.demo.anatomy import COURSES, draw_bundle
from tractrel.io.itk_transforms import read_warp
from tractrel.io.streamlines.bundle_files import BundleFile

pytestmark = pytest.mark.figures  # so that the validator sees whole files
SCANS = [f"sub-0{person}_ses-{visit}" for person in (1, 2, 3) for visit in (1, 2)]


def output(results, scan, ending):
    return results.joinpath(*scan.split("_"), "dwi", f"{scan}_{ending}")


def accuracy(demo, results, scan, labeler, stage):
    truth = table(demo / f"sourcedata/truth/{scan}_labels.tsv")["bundle"].to_numpy()
    found = BundleFile(
        output(results, scan, f"atlas-demo_seg-{labeler}_desc-{stage}_tractogram.trx")
    )
    right = sum((truth[found.read(name).source_index] == name).sum() for name in found.names)
    return right / sum(map(found.count, found.names)), right / (
        ~np.isin(truth, ["stray", "background"])
    ).sum()


@pytest.mark.parametrize("scan", SCANS)
def test_labels_are_right_and_cleaning_improves_them(demo, demo_results, scan):
    precision, recall = accuracy(demo, demo_results, scan, "template", "labelled")
    assert min(precision, recall) >= 0.9
    cleaned = accuracy(demo, demo_results, scan, "template", "cleaned")
    assert cleaned[0] >= precision
    assert cleaned[1] >= 0.9


@pytest.mark.parametrize("scan", SCANS[:2])
def test_the_warps_are_the_true_ones(demo, demo_results, scan):
    name = f"from-{MNI}_to-dwi_mode-image_xfm.h5"
    points = (
        BundleFile(
            output(demo_results, scan, "atlas-demo_seg-template_desc-labelled_tractogram.trx")
        )
        .read("AF_L")
        .streamlines.points
    )
    moved = read_warp(output(demo_results, scan, name)).move_points(points)
    truth = read_warp(demo / f"sourcedata/truth/{scan}_{name}").move_points(points)
    assert np.linalg.norm(moved - truth, axis=1).mean() < 3
    back = read_warp(
        output(demo_results, scan, f"from-dwi_to-{MNI}_mode-image_xfm.h5")
    ).move_points(moved)
    assert np.linalg.norm(back - points, axis=1).mean() < 0.2


def test_mean_fa_is_the_simulated_fa(demo, demo_results):
    rows = table(demo_results / "group/bundles.tsv").query("stage == 'cleaned'")
    truth = {
        scan: json.loads((demo / f"sourcedata/truth/{scan}_fa.json").read_text()) for scan in SCANS
    }
    expected = [
        truth[f"{row.participant_id}_{row.session_id}"][row.bundle] for row in rows.itertuples()
    ]
    np.testing.assert_allclose(rows["mean_fa"], expected, atol=0.03)


def test_the_planted_effect_lies_on_its_nodes(demo_results):
    rows = table(demo_results / "group/profile_tests.tsv").query(
        "labeler == 'template' and scalar == 'fa' and bundle == 'AF_L'"
    )
    effect = rows.set_index("node")["estimate"]
    assert effect.loc[45:55].mean() - effect.loc[70:90].mean() == pytest.approx(-0.12, abs=0.03)


def test_the_maps_peak_lies_on_the_planted_stretch(demo_results):
    course = draw_bundle(COURSES["AF_L"], 500, np.random.default_rng(0)).mean(axis=0)
    stretch = course[abs(np.linspace(0, 1, len(course)) - 0.5) <= 0.1]
    name = "group/maps/template_AF_L_fa_group-patient-control_effect.nii.gz"
    image = nib.load(demo_results / name)
    lowest = np.argwhere(image.get_fdata() == image.get_fdata().min()).mean(axis=0)
    peak = nib.affines.apply_affine(image.affine, lowest)
    assert np.linalg.norm(stretch - peak, axis=1).min() < 5


def test_a_person_agrees_with_themselves_more_than_with_others(demo_results):
    rows = table(demo_results / "group/reliability.tsv").query(
        "labeler == 'template' and stage == 'cleaned'"
    )
    wide = rows.pivot(index="bundle", columns="measure", values="estimate")
    assert (wide["wdsc_within"] > wide["wdsc_between"]).all()
    assert wide["identification_rate"].mean() > 0.9


def test_group_tables_keep_their_contract(demo_results):
    ids = ["participant_id", "session_id", "run"]
    contract = {
        "bundles": [
            *ids,
            "streamline_count",
            "volume_mm3",
            "length_mm",
            "model_shape_similarity",
            "centroid_distance_mm",
            "mean_fa",
        ],
        "profiles": [*ids, "scalar", "node", "mean", "sd", "n_points"],
        "pairs": [
            "pair",
            "dice",
            "wdsc",
            "wdsc_counts",
            "density_correlation",
            "adjacency_voxel_mm",
            "adjacency_streamline_mm",
            "shape_similarity",
        ],
        "reliability": ["measure", "estimate", "ci_low", "ci_high", "n"],
        "shape_tests": ["mean_difference", "t", "p", "p_fdr", "n"],
        "profile_tests": ["scalar", "node", "term", "estimate", "se", "df", "p", "p_fdr", "p_fwe"],
    }
    for name, wanted in contract.items():
        columns = list(table(demo_results / f"group/{name}.tsv").columns)
        assert columns[:3] == ["labeler", "stage", "bundle"]
        assert set(wanted) <= set(columns)
        assert list(json.loads((demo_results / f"group/{name}.json").read_text())) == columns
    assert set(table(demo_results / "group/pairs.tsv")["pair"]) == {
        "within",
        "between",
        "split-half",
    }


def test_every_file_has_a_sidecar_and_pybids_finds_it(demo_results):
    record = json.loads(output(demo_results, SCANS[0], "record.json").read_text())
    for name in record["Outputs"].values():
        sidecar = json.loads(
            output(demo_results, SCANS[0], "").with_name(name.split(".")[0] + ".json").read_text()
        )
        assert {"Sources", "Parameters", "RandomSeed", "Version"} <= sidecar.keys()
        assert len(sidecar["Atlas"]["SHA256"]) == 64
    layout = bids.BIDSLayout(demo_results, validate=False, is_derivative=True)
    found = layout.get(
        subject="01", session="2", space=MNI, desc="cleaned", suffix="tractogram", extension=".trx"
    )
    assert found[0].get_metadata()["RandomSeed"] == 0


def test_the_outputs_are_valid_bids(demo_results):
    validator = Path(sys.executable).with_name("bids-validator-deno")
    done = subprocess.run(
        [validator, demo_results, "--ignoreWarnings"], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr


def test_tables_do_not_depend_on_the_cpus_or_on_other_scans(
    demo, demo_atlas, demo_results, tmp_path
):
    (plugin := tmp_path / "linear.yml").write_text("plugin: Linear")
    options = ("--atlas", demo_atlas, *helpers.DEMO_OPTIONS, "--use-plugin", plugin)
    options += ("--participant_label", "sub-01", "--session-label", 2, "--nprocs", 2)
    out = tmp_path / "out"
    result = helpers.tractrel(demo, out, "participant", *options, "--omp-nthreads", 2)
    assert result.code == 0, result.err
    assert helpers.tables_in(out).items() <= helpers.tables_in(demo_results).items()


@pytest.mark.parametrize("scan", SCANS)
def test_fiesta_labels_the_demo(demo, demo_results, scan):
    assert min(accuracy(demo, demo_results, scan, "fiesta", "labelled")) >= 0.9


def test_generated_streamlines_are_marked_and_accounted_for(demo_results):
    cleaned, filled = (
        BundleFile(
            output(demo_results, SCANS[0], f"atlas-demo_seg-template_desc-{stage}_tractogram.trx")
        ).read("AF_L")
        for stage in ("cleaned", "filled")
    )
    np.testing.assert_array_equal(
        filled[~filled.generated].streamlines.points, cleaned.streamlines.points
    )
    sidecar = json.loads(
        output(
            demo_results, SCANS[0], "atlas-demo_seg-template_desc-filled_tractogram.json"
        ).read_text()
    )
    fates = sidecar["Candidates"]["AF_L"]
    assert (sum(fates.values()), fates["accepted"]) == (300, filled.generated.sum())
    assert set(table(demo_results / "group/profile_tests.tsv")["stage"]) == {"cleaned"}
    assert set(table(demo_results / "group/bundles.tsv")["stage"]) == {
        "labelled",
        "cleaned",
        "filled",
    }
