"""The `tractrel-tools` command."""

import argparse
import json
import math
from collections.abc import Sequence
from functools import partial

from tractrel.cli import atlas_tools, options
from tractrel.cli.common import Number, Parser, add_command, add_seed, path, run_command
from tractrel.errors import UsageError, concerning
from tractrel.runtime.progress import log
from tractrel.trust import checking
from tractrel.version import __version__


def build_parser() -> Parser:
    parser = Parser(prog="tractrel-tools", description="What goes with tractrel.")
    parser.add_argument("--version", action="version", version=f"tractrel {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    demo = add_command(commands, "demo", _demo, "simulate a cohort with known truth")
    demo.add_argument("out_dir", type=path, help="a new folder for the dataset")
    demo.add_argument(
        "--people",
        type=Number(int, 1, 1000),
        default=10,
        metavar="N",
        help="each is scanned twice" + options.DEFAULT,
    )
    add_seed(demo)

    atlas_tools.add_commands(
        add_command(commands, "atlas", None, "fetch, make, train and inspect atlases")
    )

    maps = add_command(commands, "maps", _maps, "the tensor, kurtosis and free water of one series")
    maps.add_argument("dwi", type=path, help="corrected, with its .bval and .bvec beside it")
    maps.add_argument("out_dir", type=path, help="where the maps go")
    maps.add_argument("--mask", type=path, metavar="FILE", help="fit here (default: the brain)")
    options.add_models(maps)
    maps.add_argument(
        "--trust",
        nargs="+",
        action="extend",
        choices=["gradients", "volumes"],
        help="overrule the checks of the gradient table, or of each volume and its gain",
    )

    label = add_command(commands, "label", _label, "find the bundles in one registered tractogram")
    label.add_argument("tractogram", type=path, help="whole-brain, in the atlas's space")
    label.add_argument("out", type=path, help="the .trx file to write, with a group per bundle")
    options.add_atlas(label)

    clean = add_command(commands, "clean", _clean, "FiberNeat (Chandio et al. 2022) on one file")
    clean.add_argument("bundle", type=path, help="one bundle, or a TRX with a group for each")
    clean.add_argument("out", type=path, help="where to write those that stay")
    options.add_cleaning(clean, "")
    add_seed(clean)

    compare = add_command(commands, "compare", _compare, "all agreement measures, as JSON")
    compare.add_argument(
        "bundles", nargs=2, type=path, metavar="BUNDLE", help="two files in the same space"
    )

    stats = add_command(commands, "stats", _stats, "the group statistics on any tool's profiles")
    stats.add_argument(
        "profiles",
        type=path,
        help="a table like tractrel's profiles.tsv or pyAFQ's, or a folder of TractSeg's tables or "
        "its list of subjects. With --meta, leave it out",
    ).required = False
    stats.add_argument("out_dir", type=path, help="where the tables go").required = False
    options.add_analysis(stats)
    stats.add_argument(
        "--bundles", nargs="+", action="extend", metavar="NAME", help="test only these"
    )
    stats.add_argument(
        "--trust",
        nargs="+",
        action="extend",
        choices=["values"],
        help="overrule a check, and take the tables' odd values and spellings just as they are",
    )
    add_seed(stats)

    classifier = add_command(
        commands,
        "classifier",
        _classifier,
        "train a network to imitate randomized SIFT (Hain et al. 2023)",
    )
    add = classifier.add_argument
    add("results", nargs="+", type=path, help="output folders made with --plausibility rsift")
    add("weights", type=path, help="the .npz file to write")
    add(
        "--classes",
        type=int,
        choices=(2, 3),
        default=2,
        help="3 adds inconclusive" + options.DEFAULT,
    )
    add(
        "--steps",
        type=Number(int, 10),
        default=6000,
        metavar="N",
        help="batches to train on" + options.DEFAULT,
    )
    add_seed(classifier)
    return parser


def _demo(arguments: argparse.Namespace) -> None:
    from tractrel.demo.dataset import ATLAS, write_demo

    write_demo(arguments.out_dir, arguments.people, arguments.random_seed)
    log.info(
        "Done. Next: tractrel %s OUT participant --atlas %s",
        arguments.out_dir,
        arguments.out_dir / ATLAS,
    )


def _maps(arguments: argparse.Namespace) -> None:
    from tractrel.commands.maps_file import write_maps

    with checking(arguments.trust or ()):
        write_maps(
            arguments.dwi, arguments.out_dir, arguments.mask, arguments.diffusion_models or ()
        )


def _label(arguments: argparse.Namespace) -> None:
    from tractrel.atlas.resolve import resolve_atlas
    from tractrel.commands.label_file import label_file

    atlas = resolve_atlas(arguments.atlas)
    label_file(
        arguments.tractogram, arguments.out, atlas, arguments.threshold_scale, arguments.anatomy
    )


def _clean(arguments: argparse.Namespace) -> None:
    from tractrel.api import fiberneat
    from tractrel.commands.clean_file import clean_file

    choices = {"embedding": arguments.embedding, "rule": arguments.rule}
    clean_file(
        arguments.bundle, arguments.out, partial(fiberneat, **choices, seed=arguments.random_seed)
    )


def _compare(arguments: argparse.Namespace) -> None:
    from tractrel.api import compare_bundles, load_streamlines

    bundles = list(map(load_streamlines, arguments.bundles))
    with concerning(" and ".join(map(str, arguments.bundles))):
        scores = compare_bundles(*bundles)
    print(
        json.dumps(
            {name: None if math.isnan(score) else score for name, score in scores.items()}, indent=2
        )
    )


def _stats(arguments: argparse.Namespace) -> None:
    from tractrel.commands.meta import run_meta
    from tractrel.commands.profile_stats import run_profile_stats

    analysis, seed = options.analysis(arguments), arguments.random_seed
    paths = [each for each in (arguments.profiles, arguments.out_dir) if each]
    if len(paths) != (1 if analysis.meta else 2):
        raise UsageError("Give either PROFILES OUT_DIR, or OUT_DIR --meta DIR...")
    if analysis.meta:
        run_meta(paths[0], paths[0] / "meta.html", analysis, seed)
    else:
        with checking(arguments.trust or ()):
            run_profile_stats(paths[0], paths[1], analysis, seed)


def _classifier(arguments: argparse.Namespace) -> None:
    from tractrel.commands.classifier_training import run_classifier_training

    run_classifier_training(
        arguments.results,
        arguments.weights,
        arguments.classes,
        arguments.steps,
        arguments.random_seed,
    )


def main(argv: Sequence[str] | None = None) -> int:
    return run_command(build_parser(), argv)
