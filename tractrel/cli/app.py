"""The `tractrel` command."""

import argparse
from collections.abc import Sequence

from tractrel.atlas.labelers import LABELERS
from tractrel.cli import options
from tractrel.cli.common import Number, Parser, analysis_name, path, run_command
from tractrel.cli.options import DEFAULT, METHODS
from tractrel.commands.settings import Settings
from tractrel.derivatives.levels import LEVELS
from tractrel.errors import UsageError
from tractrel.inputs.bids.labels import GIVEN
from tractrel.version import __version__

_CITATIONS = (
    "Methods: template labelling (Kai and Khan 2022), FiberNeat (Chandio et al. 2022), FIESTA "
    "(Dumais et al. 2023), Deep Fiber Clustering (Chen et al. 2023), randomized SIFT (Hain et al. "
    "2023), BUAN (Chandio et al. 2020). Each report has a methods paragraph for what ran."
)


def build_parser() -> Parser:
    parser = Parser(
        prog="tractrel",
        usage="%(prog)s BIDS_DIR OUT_DIR participant|group [options]",
        description="Find white matter bundles in every scan, and measure how far to trust them.",
        epilog=_CITATIONS,
    )
    parser.set_defaults(action=_run)
    add = parser.add_argument
    add("bids_dir", type=path, help="a BIDS dataset, raw or derivative")
    add("out_dir", type=path, help="where the results go")
    add("analysis_level", choices=("participant", "group"), help="participant first, then group")
    add("--version", action="version", version=f"tractrel {__version__}")
    options.add_selection(parser)
    options.add_models(parser.add_argument_group("maps, for scans with DWI"))
    options.add_tracking(parser)
    options.add_plausibility(parser)

    group = parser.add_argument_group("bundles")
    add = group.add_argument
    options.add_atlas(group)
    options.add_space(group)
    add(
        "--bundles",
        nargs="+",
        action="extend",
        metavar="NAME",
        help="report only these; the others still compete for streamlines. "
        "At the group level, test only these",
    )
    add(
        "--regions",
        type=path,
        metavar="FILE",
        help="add bundles of your own: a table with the columns bundle, role (start, include, end "
        "or exclude) and region (a mask in the template's space, MASK:LABEL, parcellation:LABEL "
        "or sphere:X,Y,Z,RADIUS)",
    )
    add(
        "--labeler",
        dest="labelers",
        nargs="+",
        action="extend",
        choices=(*LABELERS, GIVEN),
        help="one or several, side by side. given takes the bundles that other tools have left in "
        "the inputs as they are, each folder as a tool of its own (default: template)",
    )
    add(
        "--bundle-names",
        type=path,
        metavar="FILE",
        help="for --labeler given: a table with a tool's names in the column given, and the "
        "atlas's in the column atlas. Those of the common tools are known already",
    )
    add(
        "--track-bundles",
        choices=("auto", "always", "never"),
        default=METHODS.track_bundles,
        help="track within bundles' corridors. auto: for any bundle that the tractogram leaves "
        "thin, from the FOD or DWI, or else from the tractogram's own directions; always: every "
        "bundle, up to its full size, which needs a FOD or DWI; never: label, and add "
        "nothing" + DEFAULT,
    )
    add("--no-clean", dest="clean", action="store_false", help="skip FiberNeat")
    options.add_cleaning(group, "clean-")
    add("--no-fill", dest="fill", action="store_false", help="generate no streamlines")
    add(
        "--fill-candidates",
        type=Number(int, 100, 1e6),
        default=METHODS.fill_candidates,
        metavar="N",
        help="streamlines to generate and check, per bundle" + DEFAULT,
    )
    add(
        "--fill-sampler",
        choices=("parzen", "gmm"),
        default=METHODS.fill_sampler,
        help="parzen is exact; gmm is the paper's slower rejection sampler" + DEFAULT,
    )
    add(
        "--export-bundles",
        choices=("tck", "trk", "nii"),
        help="also write one file per bundle; nii is an image of its streamlines' density",
    )
    add(
        "--export-space",
        choices=("native", "template", "T1w"),
        default=Settings.export_space,
        help="where the exported bundles lie" + DEFAULT,
    )

    group = parser.add_argument_group("group level")
    options.add_analysis(group)
    group.add_argument(
        "--analysis",
        dest="name",
        type=analysis_name,
        metavar="NAME",
        help="write to group-NAME/ and group-NAME.html, beside other analyses",
    )
    group.add_argument(
        "--merge",
        nargs="+",
        action="extend",
        type=path,
        metavar="DIR",
        help="pool other sites' output folders",
    )

    group.add_argument(
        "--compare-with",
        nargs="+",
        action="extend",
        type=path,
        metavar="DIR",
        help="test against the group results of these scans under another atlas",
    )

    add = options.add_resources(parser).add_argument
    add(
        "--level",
        choices=LEVELS,
        default=Settings.level,
        help="minimal keeps the cleaned bundles in template space, the transforms, the tables and "
        "the page, and removes each scan's work folder once it is done" + DEFAULT,
    )
    add(
        "--replace",
        action="store_true",
        help="allow the participant level to remove finished results, or to make some scans in "
        "another way than the folder's others. Changed inputs and additions do not need it",
    )
    add(
        "--dry-run",
        action="store_true",
        help="check the inputs, print each scan's files and steps, and stop",
    )
    add(
        "--reports-only",
        action="store_true",
        help="rebuild the level's pages from the output folder",
    )
    return parser


def _run(arguments: argparse.Namespace) -> None:
    if arguments.export_space != Settings.export_space and not arguments.export_bundles:
        raise UsageError("--export-space needs --export-bundles tck, trk or nii.")
    is_participant = arguments.analysis_level == "participant"
    if arguments.bundle_names and is_participant and GIVEN not in (arguments.labelers or ()):
        raise UsageError("--bundle-names needs --labeler given.")
    settings = Settings(
        selection=options.selection(arguments),
        out_dir=arguments.out_dir,
        resources=options.resources(arguments, arguments.out_dir / "logs" / "work"),
        atlas=arguments.atlas,
        space=arguments.space,
        bundles=tuple(arguments.bundles or ()),
        bundle_names=arguments.bundle_names,
        regions=arguments.regions,
        parcellation=arguments.parcellation,
        classifier=arguments.classifier,
        export_format=arguments.export_bundles,
        export_space=arguments.export_space,
        level=arguments.level,
        seed=arguments.random_seed,
        replace=arguments.replace,
        sized=bool(arguments.n_streamlines or arguments.sift_target),
        asked_models=tuple(arguments.diffusion_models or ()),
        methods=options.methods(arguments),
        analysis=options.analysis(arguments),
    )
    if arguments.reports_only and arguments.analysis_level == "group":
        from tractrel.commands.group import rebuild_group_page

        rebuild_group_page(settings)
    elif arguments.reports_only:
        from tractrel.commands.pages import rebuild_pages

        rebuild_pages(settings)
    elif arguments.analysis_level == "participant":
        from tractrel.commands.participant import run_participant

        run_participant(settings, dry_run=arguments.dry_run)
    else:
        from tractrel.commands.group import run_group

        run_group(settings, dry_run=arguments.dry_run)


def main(argv: Sequence[str] | None = None) -> int:
    return run_command(build_parser(), argv)
