"""What a release promises, and the small runs that show it. See tests/data/store_release.py."""

import argparse
import inspect
import json
import re
from pathlib import Path
from types import SimpleNamespace

import numpy as np
from scipy.spatial import KDTree

import tractrel
from tests import helpers
from tractrel import errors
from tractrel.atlas.spaces import DEFAULT_SPACE, read_template, template_folder
from tractrel.cli import app, tools
from tractrel.demo.diffusion import simulate_dwi
from tractrel.geometry.streamlines import Streamlines
from tractrel.geometry.volume import Volume
from tractrel.io.gradients import fsl_axes
from tractrel.io.images import write_volume

LABEL_ONLY = ("--no-fill", "--no-clean")
# The simulated scans have only two bundles, and one is only a slab.
TRUST = ("--trust", "coverage", "registration")
ONE_SCAN = ("--participant-label", "a", "--session-label", 1)
RSIFT = (
    *("--plausibility", "rsift", "--rsift-tau", 1),
    *("--participant-label", "c", "--n-streamlines", 1000),
)


def interface():
    """The options of every command, the exit codes and the functions' arguments."""
    kinds = (kind for kind in vars(errors).values() if hasattr(kind, "exit_code"))
    functions = {name: getattr(tractrel, name) for name in tractrel.__all__}
    return {
        "options": dict(_options(app.build_parser())) | dict(_options(tools.build_parser())),
        "exit codes": {kind.__name__: kind.exit_code for kind in kinds},
        "functions": {
            name: list(inspect.signature(function).parameters)
            for name, function in functions.items()
            if inspect.isfunction(function)
        },
    }


def _options(parser, command=None):
    command, words = command or parser.prog, []
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for name, inner in action.choices.items():
                yield from _options(inner, f"{command} {name}")
        else:
            for name in action.option_strings or [action.dest]:
                words += [name, *(f"{name} {choice}" for choice in action.choices or ())]
    yield command, words


def outputs_in(folder):
    """Each file's name without its scan, with a table's columns or a record's keys."""
    found = {}
    for pattern in ("*.*", "sub-*/**/*.*", "group/**/*.*", "sourcedata/*.*"):
        for path in sorted(filter(lambda path: path.is_file(), folder.glob(pattern))):
            name = re.sub(r"^sub-.*/sub-[^_]+(_ses-[^_]+)?_", "", str(path.relative_to(folder)))
            fields = []
            if path.suffix == ".tsv":
                fields = path.read_text().partition("\n")[0].split("\t")
            elif name.endswith("record.json"):
                fields = list(json.loads(path.read_text()))
            found[name] = list(dict.fromkeys([*found.get(name, []), *fields]))
    return found


def missing_from(now, promised):
    """The promised names, and their promised entries, that are gone."""
    return [name for name in promised if name not in now] + [
        f"{name}: {entry}"
        for name in promised.keys() & now.keys()
        for entry in promised[name]
        if entry not in now[name]
    ]


def write_inputs(root):
    """Coarse scans in template space. Two people bring tractograms, twice; the third brings DWI.

    Images are alike where they can be, so that the stored outputs pack into a few megabytes.
    """
    study, rng = helpers.SmallStudy(root, None), np.random.default_rng(0)
    template, grid = read_template(template_folder(DEFAULT_SPACE)), helpers.ramp_image().grid
    brain = template.mask.on(grid).data > 0.5
    front = grid.centres()[:, 1].reshape(grid.shape) > -20
    write_volume(root / "aparc.nii.gz", Volume(np.where(front, 1024, 1022) * brain, grid.affine))

    middles, steps = Streamlines.of(study.draw()).segments()
    distance_mm, nearest = KDTree(middles).query(grid.centres().reshape(*grid.shape, 3))
    white = (template.anisotropy.on(grid).data > 0.5) | (distance_mm < 6)
    fa = Volume(np.where(white, 0.6, 0.1) * brain, grid.affine)
    directions = steps[nearest] / np.linalg.norm(steps[nearest], axis=-1, keepdims=True)
    peaks = Volume(directions.round(2) * (distance_mm < 18)[..., None], grid.affine)
    for stem in ("sub-a_ses-1", "sub-a_ses-2", "sub-b_ses-1", "sub-b_ses-2"):
        base = str(study.add(stem, fa=fa)).removesuffix("tractogram.tck")
        md = fa.with_data(rng.uniform(7e-4, 8e-4) * (1.2 - 0.4 * fa.data))
        write_volume(Path(f"{base}model-tensor_param-md_dwimap.nii.gz"), md)
        write_volume(Path(f"{base}model-csd_param-peaks_dwimap.nii.gz"), peaks)

    slab = SimpleNamespace(fa=fa.with_data(fa.data * (distance_mm < 18)), peaks=peaks)
    image, b_values, gradients = simulate_dwi(slab, rng, 15)
    base = study.bids / f"sub-c/ses-1/dwi/sub-c_ses-1_space-{DEFAULT_SPACE}_desc-preproc_dwi"
    write_volume(base.with_suffix(".nii"), image.with_data((image.data / 16).round()))
    np.savetxt(base.with_suffix(".bval"), b_values[None])
    np.savetxt(base.with_suffix(".bvec"), (gradients @ fsl_axes(grid)).T)
    (study.bids / "participants.tsv").write_text("participant_id\tage\na\t30\nb\t41\nc\t57\n")
    return study.bids


def _participant(bids, out, atlas, *options):
    shared = ("--atlas", atlas, "--nprocs", 1, "--share-columns", "age", *TRUST)
    return helpers.tractrel(bids, out, "participant", *shared, *options)


def run_both_levels(bids, out, atlas, parcellation):
    options = ("--labeler", "template", "fiesta", "--parcellation", parcellation)
    sizes = ("--n-streamlines", 500, "--fill-candidates", 100, "--export-bundles", "tck")
    sites, outputs = out.with_name("sites.tsv"), {}
    sites.write_text("participant_id\tsite\na\tnorth\nb\tsouth\nc\tsouth\n")
    result = _participant(bids, out, atlas, *options, *sizes)
    assert result.code == 0, result.err
    for analysis in (("--participants", sites), ("--test", "age")):
        result = helpers.tractrel(bids, out, "group", "--nprocs", 1, *analysis)
        assert result.code == 0, result.err
        outputs |= outputs_in(out)
    return outputs


def run_meta(out, *summaries):
    out.mkdir()
    result = helpers.tractrel(out, out, "group", "--meta", *summaries)
    assert result.code == 0, result.err
    return outputs_in(out)


def classifier_options(root):
    return *ONE_SCAN, "--plausibility", "classifier", "--classifier", root / "classifier.npz"


def run_filtered(bids, out, atlas, *options):
    result = _participant(bids, out, atlas, *LABEL_ONLY, *options)
    assert result.code == 0, result.err
    return outputs_in(out)


def run_dfc(bids, out, atlas, *options):
    return _participant(bids, out, atlas, *ONE_SCAN, *LABEL_ONLY, "--labeler", "dfc", *options)
