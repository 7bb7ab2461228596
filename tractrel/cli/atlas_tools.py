"""The `tractrel-tools atlas` commands."""

import argparse
import json
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from tractrel.atlas.labelers import CLUSTERINGS, DFC
from tractrel.cli import options
from tractrel.cli.common import Number, Parser, add_command, add_seed, label, path
from tractrel.commands.settings import Settings
from tractrel.errors import UsageError
from tractrel.runtime.progress import log

_ATLAS = "hcp842, enigma, a prepared atlas, or a folder with one streamline file per bundle"
_NEW = "a new folder for the prepared atlas"


def add_commands(parser: Parser) -> None:
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    add = add_command(commands, "fetch", _fetch, "download and prepare an atlas").add_argument
    add("name", nargs="?", default="hcp842", choices=("hcp842", "enigma"), help="the atlas")
    add(
        "atlas_dir", nargs="?", type=path, help="also copy it to this new folder, to carry or share"
    )

    add = add_command(
        commands, "import", _import, "prepare an atlas from bundle files"
    ).add_argument
    add("source", type=path, help="a folder with one streamline file per bundle")
    add("atlas_dir", type=path, help=_NEW)
    add("--name", type=label(""), help="its name in output files (default: the source folder's)")
    add(
        "--space",
        type=label("space-"),
        help="the space that it is in (default: MNI152NLin2009aSym)",
    )
    add(
        "--template",
        type=path,
        metavar="IMAGE",
        help="a brain-only T1w of that space, if it is not in TemplateFlow",
    )
    add(
        "--radius",
        type=Number(float, 0.1, 100),
        metavar="MM",
        help="one radius for all bundles (default: by each one's length)",
    )
    add("--license", default="unknown", metavar="TEXT", help="its licence, for the record")
    add("--autoencoder", type=path, metavar="FILE", help="reuse another atlas's autoencoder.npz")

    _add_cluster(
        add_command(commands, "cluster", _cluster, "make an atlas from a cohort's own streamlines")
    )

    train = add_command(
        commands, "train", _train, "train an atlas's autoencoder (Dumais et al. 2023)"
    )
    add = train.add_argument
    add("atlas", help=_ATLAS)
    add(
        "--tractograms",
        nargs="+",
        type=path,
        default=[],
        metavar="FILE",
        help="whole-brain tractograms in the atlas's space, to learn from as well",
    )
    _add_architecture(add)
    add(
        "--steps",
        type=Number(int, 1),
        metavar="N",
        help="batches to train on (default: 300 to 3,000 by size, or 100,000 for paper)",
    )
    add_seed(train)

    add = add_command(
        commands, "calibrate", _calibrate, "set the thresholds of --labeler fiesta"
    ).add_argument
    add("atlas", help=_ATLAS)
    add(
        "labelled",
        nargs="*",
        type=path,
        help="labelled tractograms in the atlas's space: TRX files with a group per bundle, or "
        "folders with a file per bundle. Other streamlines count as implausible. "
        "Without any, thresholds follow the atlas's radii",
    )

    add = add_command(commands, "info", _info, "describe an atlas, as JSON").add_argument
    add("atlas", help=_ATLAS)


def _add_architecture(add: Callable[..., object]) -> None:
    add(
        "--architecture",
        choices=("compact", "paper"),
        default="compact",
        help="paper wants a GPU" + options.DEFAULT,
    )


def _add_cluster(parser: Parser) -> None:
    add = parser.add_argument
    add("bids_dir", type=path, help="the cohort")
    add("atlas_dir", type=path, help=_NEW)
    add(
        "--method",
        choices=tuple(CLUSTERINGS),
        default="spectral",
        help="dfc is Deep Fiber Clustering" + options.DEFAULT,
    )
    add(
        "--clusters",
        type=Number(int, 2, 5000),
        metavar="K",
        help="how many (default: 800, or 500 with --u-fibres)",
    )
    add("--u-fibres", "--u-fibers", action="store_true", help="only short, U-shaped streamlines")
    add(
        "--sample",
        type=Number(int, 10),
        default=50_000,
        metavar="N",
        help="streamlines to pool, equally from each person" + options.DEFAULT,
    )
    add(
        "--name-after",
        metavar="ATLAS",
        help="name each cluster after the bundle of this atlas that it lies in",
    )
    options.add_space(parser)
    add = parser.add_argument_group("with --method dfc").add_argument
    _add_architecture(add)
    add(
        "--steps", type=Number(int, 50), metavar="N", help="batches to pretrain on (default: 6,000)"
    )
    add(
        "--bilateral",
        action="store_true",
        help="cluster both hemispheres as one, and name the halves _L and _R",
    )
    options.add_selection(parser)
    options.add_tracking(parser)
    options.add_resources(parser)


def _cluster(arguments: argparse.Namespace) -> None:
    from tractrel.atlas.clustered import Recipe
    from tractrel.commands.clustering import build_atlas

    if arguments.method != DFC and (arguments.bilateral or arguments.steps):
        raise UsageError("--bilateral and --steps need --method dfc.")
    folder = arguments.atlas_dir
    settings = Settings(
        options.selection(arguments),
        folder,
        options.resources(arguments, folder.with_name(f".{folder.name}.work")),
        space=arguments.space,
        parcellation=arguments.parcellation,
        seed=arguments.random_seed,
        methods=replace(options.methods(arguments), fill=False),
    )
    recipe = Recipe(
        arguments.method,
        arguments.clusters,
        arguments.u_fibres,
        arguments.sample,
        arguments.architecture,
        arguments.steps,
        arguments.bilateral,
        arguments.random_seed,
    )
    build_atlas(settings, recipe, arguments.name_after)


def _train(arguments: argparse.Namespace) -> None:
    from tractrel.atlas.autoencoder import train_in_place
    from tractrel.atlas.resolve import resolve_atlas
    from tractrel.networks.autoencoder_training import Schedule, default_steps

    atlas, is_paper = resolve_atlas(arguments.atlas), arguments.architecture == "paper"
    usual = Schedule.steps if arguments.tractograms else default_steps(len(atlas.labels))
    steps = arguments.steps or (100_000 if is_paper else usual)
    schedule = Schedule(arguments.architecture, steps, arguments.random_seed)
    log.info("Done: %s", train_in_place(atlas, arguments.tractograms, schedule))


def _calibrate(arguments: argparse.Namespace) -> None:
    from tractrel.atlas.autoencoder import calibrate_in_place
    from tractrel.atlas.resolve import resolve_atlas

    log.info(
        "Done: %s, which you may edit",
        calibrate_in_place(resolve_atlas(arguments.atlas), arguments.labelled),
    )


def _fetch(arguments: argparse.Namespace) -> None:
    from tractrel.atlas.resolve import atlas_template_folder, resolve_atlas
    from tractrel.atlas.store import copy_atlas

    atlas = resolve_atlas(arguments.name)
    atlas_template_folder(atlas)
    if arguments.atlas_dir:
        copy_atlas(atlas, arguments.atlas_dir)
    log.info("Done: %s", arguments.atlas_dir or atlas.folder)


def _import(arguments: argparse.Namespace) -> None:
    from tractrel.atlas import importing, store
    from tractrel.atlas.doubts import check_atlas
    from tractrel.io.files import atomic_folder

    files = importing.find_bundle_files(arguments.source)
    with atomic_folder(arguments.atlas_dir) as draft:
        importing.import_atlas(
            files,
            draft,
            name=arguments.name or arguments.source.resolve().name,
            space=arguments.space,
            licence=arguments.license,
            template_image=arguments.template or importing.find_template_image(arguments.source),
            autoencoder=arguments.autoencoder,
            radius_mm=arguments.radius,
        )
    check_atlas(store.read_atlas(arguments.atlas_dir), arguments.source)
    log.info("Done: %s", arguments.atlas_dir)


def _info(arguments: argparse.Namespace) -> None:
    from tractrel.atlas.derived import Anatomy
    from tractrel.atlas.doubts import check_atlas
    from tractrel.atlas.resolve import resolve_atlas

    atlas = resolve_atlas(arguments.atlas)
    check_atlas(atlas, Path(arguments.atlas))
    anatomy = Anatomy(atlas)
    parts = anatomy.parts
    bundles = {
        name: {
            "Streamlines": len(atlas.bundle(name)),
            "RadiusMM": radius,
            "NodesRun": anatomy.model(name).direction,
            "AnatomicalName": atlas.anatomical_names.get(name),
            "Contains": parts.get(name, []),
        }
        for name, radius in atlas.radii_mm.items()
    }
    head = {
        "Name": atlas.name,
        "Space": atlas.space,
        "License": atlas.licence,
        "SHA256": atlas.content_hash,
    }
    stored = {
        "Folder": str(atlas.folder),
        "Files": sorted(file.name for file in atlas.folder.glob("[!.]*")),
    }
    print(
        json.dumps(head | stored | {"Clustering": atlas.clustering, "Bundles": bundles}, indent=2)
    )
