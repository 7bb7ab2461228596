"""A study in which two people have two shells, and a third has one."""

import numpy as np

from tests import helpers
from tests.helpers import MNI, describe, table
from tractrel.demo import diffusion
from tractrel.derivatives.records import read_records
from tractrel.io.images import write_volume
from tractrel.io.itk_transforms import write_warp
from tractrel.io.streamlines.files import write_streamlines

SHELLS = {"a": (1000, 2000), "b": (1000, 2000), "c": (1000,)}
FURTHER = {"dki_mk", "dki_ak", "dki_rk", "fwdti_fwf", "fwdti_fa", "fwdti_md"}


def test_each_scan_gets_the_maps_that_its_shells_allow(visit, demo_atlas, tmp_path, rng):
    bids, out = describe(tmp_path / "bids"), tmp_path / "out"
    for person, shells in SHELLS.items():
        base = bids / f"sub-{person}/dwi/sub-{person}"
        image, b_values, directions = diffusion.simulate_dwi(visit, rng, 20, shells)
        water = 250 * (visit.fa.data > 0)[..., None] * np.exp(-3e-3 * b_values)  # a fifth of b = 0
        image = image.with_data((image.data + water).astype("f4"))
        diffusion.write_series(f"{base}_desc-preproc", image, b_values, directions)
        for end, write, content in (
            ("desc-brain_mask.nii.gz", write_volume, visit.fa.with_data(visit.fa.data > 0)),
            ("streamlines.tck", write_streamlines, visit.streamlines),
            (f"from-{MNI}_to-dwi_mode-image_xfm.h5", write_warp, visit.registration.to_template),
        ):
            write(base.with_name(f"sub-{person}_{end}"), content)
    words = (bids, out, "participant", "--atlas", demo_atlas, "--nprocs", 1, "--bundles", "UF_L")
    words += ("--no-fill", "--no-clean", "--track-bundles", "never")
    words += ("--trust", "registration", "gradients", "motion")

    plan = helpers.tractrel(*words, "--dry-run")
    assert plan.out.count("not fitted: it needs two shells, and the series has one (b = 1000)") == 2
    assert "is not fitted" not in plan.out
    plan = helpers.tractrel(*words, "--dry-run", "--models", "fwdti")
    assert plan.out.count("warning: fwdti is not fitted") == 1
    assert "dki" not in plan.out

    result = helpers.tractrel(*words)
    assert result.code == 0, result.err
    first, _, last = read_records(out)
    assert first.file("scalar:dki_mk").name == "sub-a_model-dki_param-mk_dwimap.nii.gz"
    assert "Hoy et al. 2014" in " ".join(first.content["Methods"])
    assert "Hoy" not in " ".join(last.content["Methods"])
    assert set(last.facts("reconstruct")["NotFitted"]) == {"dki", "fwdti"}

    result = helpers.tractrel(bids, out, "group", "--nprocs", 1)
    assert result.code == 0, result.err
    profiles = table(out / "group/profiles.tsv")
    scalars = profiles.groupby("participant_id")["scalar"].agg(set)
    assert scalars["sub-a"] == scalars["sub-b"] == scalars["sub-c"] | FURTHER != scalars["sub-c"]
    assert (profiles.query("scalar == 'fwdti_fwf'")["mean"].dropna() - 0.2).abs().max() < 0.02
    assert profiles["fluid_share"].max() == 0

    result = helpers.tractrel(*words, "--models", "tensor")
    assert result.code != 0
    assert "would remove finished results" in result.err
