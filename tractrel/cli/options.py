"""Groups of options that `tractrel` shares with some of the tools, and the settings they make."""

import argparse
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

from tractrel.cli.common import Number, Parser, add_seed, gigabytes, label, path
from tractrel.commands.settings import Settings
from tractrel.derivatives.analysis import Analysis
from tractrel.derivatives.methods import N_STREAMLINES, N_STREAMLINES_BESIDE_CORRIDORS, Methods
from tractrel.engine.resources import Resources
from tractrel.errors import UsageError
from tractrel.inputs.bids.selection import Selection
from tractrel.runtime.limits import available_cpus, available_memory_gb
from tractrel.trust import TRUSTABLE

METHODS, ANALYSIS = Methods(), Analysis()  # for their defaults
MIN_ACCEPTANCE = {"rsift": 0.01, "classifier": 0.2}
_SITES_OWN = (
    *("covariates", "categorical", "smooth", "family", "exclude", "harmonise", "reference"),
    *("participants", "merge", "compare_with", "within", "asymmetry", "nodes", "missing_codes"),
    *("controls", "share_columns"),
)
DEFAULT = " (default: %(default)s)"


def add_selection(parser: Parser) -> None:
    add = parser.add_argument_group("choosing the inputs").add_argument
    add(
        "--participant-label",
        nargs="+",
        action="extend",
        type=label("sub-"),
        metavar="LABEL",
        help="only these people, with or without sub-",
    )
    add(
        "--session-label",
        "--session-id",
        nargs="+",
        action="extend",
        type=label("ses-"),
        metavar="LABEL",
        help="only these sessions, with or without ses-",
    )
    add(
        "--derivatives",
        nargs="+",
        action="extend",
        type=path,
        metavar="DIR",
        help="more input trees, with anatomy, tractograms or scalar maps",
    )
    add(
        "--bids-filter-file",
        type=path,
        metavar="FILE",
        help="JSON that says which entities each kind of file must have",
    )
    add(
        "--skip-bids-validation",
        action="store_true",
        help="do not check the dataset's description and file names",
    )
    add(
        "--correct",
        choices=("auto", "always", "never"),
        default=METHODS.correct,
        help="correct DWI for motion, eddy currents, dark slices and distortion. auto does so "
        "unless it is marked desc-preproc, or comes with a tractogram or maps" + DEFAULT,
    )
    add(
        "--trust",
        nargs="+",
        action="extend",
        choices=TRUSTABLE,
        help="overrule checks, so that nothing is mended, left out or refused for them: of the "
        "gradient table; of each volume of the DWI, its gain and its slices; that files and the "
        "atlas lie on each other; of the maps' units; of a header's orientation; of odd values in "
        "maps and in tables of people; of head motion; of the registration; of what the scan, its "
        "mask and its tractogram cover; or of the sides of bundles",
    )


def selection(arguments: argparse.Namespace) -> Selection:
    return Selection(
        arguments.bids_dir,
        tuple(arguments.derivatives or ()),
        tuple(arguments.participant_label or ()),
        tuple(arguments.session_label or ()),
        arguments.bids_filter_file,
        not arguments.skip_bids_validation,
        tuple(sorted(set(arguments.trust or ()))),
        arguments.correct,
    )


def add_models(group: Any) -> None:
    group.add_argument(
        "--models",
        dest="diffusion_models",
        nargs="+",
        action="extend",
        choices=METHODS.diffusion_models,
        help="dki is kurtosis and fwdti is free water; both need two shells. The tensor is always "
        "fitted (default: all that the series supports)",
    )


def add_tracking(parser: Parser) -> None:
    add = parser.add_argument_group("tracking, for scans with DWI and no tractogram").add_argument
    add(
        "--n-streamlines",
        type=Number(int, 100, 5e8),
        metavar="N",
        help=f"streamlines to make in the whole brain (default: {N_STREAMLINES_BESIDE_CORRIDORS:,} "
        f"where corridors are tracked too, else {N_STREAMLINES:,})",
    )
    add(
        "--tracker",
        choices=("dipy", "mrtrix"),
        default=METHODS.tracker,
        help="dipy is DIPY's algorithm, built in; "
        "mrtrix is multi-tissue CSD and iFOD2, and needs MRtrix3" + DEFAULT,
    )
    add(
        "--sift-target",
        type=Number(int, 100),
        metavar="N",
        help="with --tracker mrtrix, SIFT the tractogram down to this many",
    )


def add_plausibility(parser: Parser) -> None:
    add = parser.add_argument_group("filtering the whole brain").add_argument
    add(
        "--plausibility",
        choices=("none", "rsift", "classifier"),
        default=METHODS.plausibility,
        help="rsift needs MRtrix3 and a FOD; classifier needs --classifier" + DEFAULT,
    )
    add(
        "--min-acceptance",
        type=Number(float, 0, 1),
        metavar="SHARE",
        help=f"drop streamlines with a lower acceptance (default: {MIN_ACCEPTANCE['rsift']} for "
        f"rsift, {MIN_ACCEPTANCE['classifier']} for the classifier)",
    )
    add(
        "--rsift-tau",
        type=Number(int, 1, 50),
        default=METHODS.rsift_tau,
        metavar="N",
        help="votes per streamline and subset size" + DEFAULT,
    )
    add("--classifier", type=path, metavar="FILE", help="weights from `tractrel-tools classifier`")


def add_atlas(group: Any) -> None:
    group.add_argument(
        "--atlas",
        default=Settings.atlas,
        metavar="NAME|DIR",
        help="hcp842 or enigma (downloaded once), a prepared atlas, or a folder "
        "with one streamline file per bundle" + DEFAULT,
    )
    group.add_argument(
        "--threshold-scale",
        type=Number(float, 0.05, 20),
        default=METHODS.threshold_scale,
        metavar="FACTOR",
        help="multiply every bundle's radius or latent threshold, and its corridor" + DEFAULT,
    )
    group.add_argument(
        "--no-anatomy",
        dest="anatomy",
        action="store_false",
        help="keep whatever lies within a bundle's radius, with no anatomical rules",
    )


def add_space(group: Any) -> None:
    group.add_argument(
        "--space",
        type=label("space-"),
        metavar="NAME",
        help="a TemplateFlow space (default: the atlas's own, or MNI152NLin2009aSym)",
    )
    group.add_argument(
        "--parcellation",
        type=path,
        metavar="IMAGE",
        help="a FreeSurfer aparc+aseg in that space, for scans without their own",
    )


def add_cleaning(group: Any, prefix: str) -> None:
    group.add_argument(
        f"--{prefix}embedding",
        choices=("tsne", "umap"),
        default=METHODS.clean_embedding,
        help="FiberNeat's embedding; umap needs umap-learn" + DEFAULT,
    )
    group.add_argument(
        f"--{prefix}rule",
        choices=("adaptive", "paper"),
        default=METHODS.clean_rule,
        help="paper uses the published constants, which can drop most of a bundle" + DEFAULT,
    )


def add_analysis(group: Any) -> None:
    add = group.add_argument
    add(
        "--participants",
        type=path,
        metavar="FILE",
        help="table of people, or of people and sessions (default: the dataset's participants.tsv)",
    )
    add(
        "--test",
        dest="tests",
        action="append",
        metavar="COLUMN",
        help="test this categorical or continuous column along the bundles; "
        "A:B tests an interaction. Repeat it for several tests, corrected together",
    )
    add(
        "--within",
        metavar="COLUMN",
        help="test this column's change within people, apart from differences between them",
    )
    add(
        "--contrasts",
        choices=("reference", "all"),
        default=ANALYSIS.contrasts,
        help="compare each level of --test with the reference, or every pair of levels" + DEFAULT,
    )
    add(
        "--asymmetry",
        action="store_true",
        help="test (left - right) / (left + right) of paired bundles, in place of each side; "
        "without --test, whether it differs from zero",
    )
    add(
        "--controls",
        metavar="COLUMN=LEVEL",
        help="score how unusual each person is beside these people; for research, not diagnosis",
    )
    add("--nodes", nargs=2, type=int, metavar=("FIRST", "LAST"), help="test only these nodes")
    add(
        "--reference",
        metavar="LEVEL",
        help="the level of --test to compare the others with (default: the first in "
        "sorted order); makes a numeric column categorical",
    )
    add(
        "--covariates",
        nargs="+",
        action="extend",
        metavar="COLUMN",
        help="adjust for these columns",
    )
    for flag, metavar, what in (
        ("--categorical", "COLUMN", "treat these columns as levels, though they hold numbers"),
        ("--smooth", "COLUMN", "fit these columns as curves (natural splines), and not as lines"),
        ("--scalars", "NAME", "test only these maps, or measures such as volume and length"),
    ):
        add(flag, nargs="+", action="extend", metavar=metavar, help=what)
    add(
        "--missing-codes",
        nargs="+",
        action="extend",
        metavar="VALUE",
        help="values in the table of people that mean missing: 99 for every column, or score=99 "
        "for one",
    )
    add(
        "--share-columns",
        nargs="+",
        action="extend",
        metavar="NAME",
        help="columns of the table of people that the outputs may hold, beyond those in use. "
        "The participant level takes it too",
    )
    add("--family", metavar="COLUMN", help="people with the same value here are related")
    add(
        "--exclude",
        type=path,
        metavar="FILE",
        help="TSV of the people, scans or bundles to leave out, as the group page writes it",
    )
    add("--harmonise", action="store_true", help="ComBat over the sites")
    add(
        "--meta",
        nargs="+",
        action="extend",
        type=path,
        metavar="DIR",
        help="pool the sites' summary folders, which hold no row of any person",
    )
    add(
        "--stage",
        choices=("labelled", "cleaned", "filled"),
        help="the stage to test (default: cleaned, or labelled after --no-clean)",
    )
    add(
        "--correction",
        choices=("tfce", "fwe", "fdr"),
        default=ANALYSIS.correction,
        help="which corrected p decides the findings, their figures and their maps" + DEFAULT,
    )
    add(
        "--permutations",
        type=Number(int, 100),
        default=ANALYSIS.permutations,
        metavar="N",
        help="for the family-wise correction" + DEFAULT,
    )
    add(
        "--effect-percent",
        type=Number(float, 0.01),
        default=ANALYSIS.effect_percent,
        metavar="PERCENT",
        help="the effect to plan sample sizes for, as a share of the mean" + DEFAULT,
    )


def add_resources(parser: Parser) -> Any:
    group = parser.add_argument_group("running")
    add = group.add_argument
    add(
        "--nprocs",
        "--n-cpus",
        "--nthreads",
        type=Number(int, 1),
        metavar="N",
        help="CPUs to use (default: all that the job or container allows)",
    )
    add(
        "--omp-nthreads",
        type=Number(int, 1),
        metavar="N",
        help="threads of one step (default: the CPUs shared among the scans, at most 8)",
    )
    add(
        "--mem",
        "--mem-mb",
        type=gigabytes,
        metavar="SIZE",
        help="memory to plan for, such as 16G; a bare number is MB "
        "(default: 90%% of what is allowed)",
    )
    add(
        "-w",
        "--work-dir",
        type=path,
        metavar="DIR",
        help="where steps are kept for resuming (default: logs/work in the output folder)",
    )
    add(
        "--use-plugin",
        type=path,
        metavar="FILE",
        help="YAML that names a Nipype plugin, such as SLURM, and its arguments",
    )
    add("--write-graph", action="store_true", help="also draw the workflow, under logs/")
    add("--notrack", action="store_true", help="does nothing: tractrel never sends usage data")
    add("-v", "--verbose", action="count", default=0, help="say more")
    add_seed(group)
    return group


def resources(arguments: argparse.Namespace, default_work_dir: Path) -> Resources:
    return Resources(
        arguments.work_dir or default_work_dir,
        arguments.nprocs or available_cpus(),
        arguments.mem or 0.9 * available_memory_gb(),
        arguments.omp_nthreads,
        arguments.use_plugin,
        arguments.write_graph,
    )


def _given(kind: type, arguments: argparse.Namespace) -> dict[str, Any]:
    """The dataclass's fields that have an argument of the same name."""
    values = {field.name: getattr(arguments, field.name, None) for field in fields(kind)}
    return {
        name: tuple(dict.fromkeys(value)) if isinstance(value, list) else value
        for name, value in values.items()
        if value is not None
    }


def methods(arguments: argparse.Namespace) -> Methods:
    chosen = Methods(**_given(Methods, arguments))
    named = ("tensor", *chosen.diffusion_models)
    chosen = replace(
        chosen, diffusion_models=tuple(m for m in METHODS.diffusion_models if m in named)
    )
    if chosen.sift_target and (
        chosen.tracker != "mrtrix" or chosen.sift_target >= chosen.n_streamlines
    ):
        raise UsageError("--sift-target needs --tracker mrtrix, and must be below --n-streamlines.")
    if not chosen.anatomy and chosen.track_bundles == "always":
        raise UsageError("--track-bundles always needs the corridors. Leave out --no-anatomy.")
    if not chosen.needs_whole_brain and (chosen.is_filtered or chosen.track_bundles == "always"):
        raise UsageError(
            "--labeler given takes bundles as they are, so nothing is filtered or tracked. Leave "
            "out --plausibility, --sift-target and --track-bundles, or add a labeler: "
            "--labeler template given."
        )
    if (chosen.plausibility == "classifier") != bool(getattr(arguments, "classifier", None)):
        raise UsageError(
            "--plausibility classifier and --classifier FILE go together. "
            "`tractrel-tools classifier` trains the file."
        )
    if chosen.min_acceptance is None:
        return replace(chosen, min_acceptance=MIN_ACCEPTANCE.get(chosen.plausibility))
    if chosen.plausibility == "none":
        raise UsageError("--min-acceptance needs --plausibility rsift or classifier.")
    return chosen


def analysis(arguments: argparse.Namespace) -> Analysis:
    chosen = Analysis(**_given(Analysis, arguments))
    chosen = replace(chosen, nodes=arguments.nodes and tuple(arguments.nodes))
    if chosen.nodes and chosen.nodes[0] > chosen.nodes[1]:
        raise UsageError("--nodes takes the first node and then the last, as in --nodes 20 79.")
    if chosen.contrasts == "all" and (chosen.meta or not (chosen.tests or chosen.within)):
        raise UsageError("--contrasts all compares the levels of --test. Give both, at each site.")
    if chosen.meta and (own := [name for name in _SITES_OWN if getattr(chosen, name)]):
        raise UsageError(
            f"--meta pools the model that each site has fitted. Give --{own[0].replace('_', '-')} "
            "at the sites, and not here."
        )
    if chosen.reference and not (chosen.tests or chosen.within):
        raise UsageError("--reference names a level of --test. Give --test too.")
    if len(chosen.tests) == 1 and chosen.tests[0] in chosen.covariates and not chosen.within:
        raise UsageError(
            f"{chosen.tests[0]} is both tested and adjusted for. Take it out of --covariates."
        )
    return chosen
