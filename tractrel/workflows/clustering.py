"""Making a study-specific atlas: register the cohort, pool a sample, and cluster it."""

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np

from tractrel.atlas import store
from tractrel.atlas.clustered import Recipe, write_clustered_atlas
from tractrel.atlas.parcellation import check_parcellation_file
from tractrel.atlas.resolve import in_space, resolve_atlas
from tractrel.atlas.spaces import DEFAULT_SPACE, template_folder
from tractrel.bids.derivatives import check_writable_places
from tractrel.bids.discovery import find_scans
from tractrel.bids.preflight import refusals
from tractrel.bids.scan import Scan
from tractrel.errors import BadDataError
from tractrel.geometry.parcels import Visits
from tractrel.geometry.streamlines import Streamlines
from tractrel.io.files import atomic_folder, require_empty
from tractrel.runtime.progress import log
from tractrel.runtime.threads import thread_limit
from tractrel.workflows.engine import execute, new_run, new_workflow
from tractrel.workflows.preparation import Target, init_preparation
from tractrel.workflows.settings import Settings
from tractrel.workflows.steps.sample import Sample
from tractrel.workflows.study import require_tools


def build_atlas(settings: Settings, recipe: Recipe, named_atlas: str | None) -> None:
    """`settings.out_dir` becomes the atlas, whole or not at all."""
    check_writable_places(settings.selection.roots, settings.out_dir, settings.resources.work_dir)
    require_empty(settings.out_dir)
    require_tools(settings.methods)
    space = settings.space or DEFAULT_SPACE
    names = in_space(resolve_atlas(named_atlas), space) if named_atlas else None
    target = Target(space, template_folder(space), None, settings.parcellation)
    check_parcellation_file(settings.parcellation, target.template)
    scans = find_scans(settings.selection, space)
    for stem, reason in refusals(scans).items():
        raise BadDataError(f"{stem}: {reason}")

    pool, visits = _pool(settings, recipe, scans, target)
    log.info("Clustering %d streamlines of %d scans (%s)", len(pool), len(scans), recipe.method)
    with thread_limit(settings.resources.nprocs), atomic_folder(settings.out_dir) as draft:
        write_clustered_atlas(
            draft, pool, visits, recipe, name=settings.out_dir.name, space=space, named_atlas=names
        )
    log.info(
        "Done: %d clusters in %s",
        len(store.read_atlas(settings.out_dir).bundle_names),
        settings.out_dir,
    )


def _pool(
    settings: Settings, recipe: Recipe, scans: Sequence[Scan], target: Target
) -> tuple[Streamlines, Visits | None]:
    """Every person gives as many streamlines, however often they were scanned."""
    run = new_run(settings.resources, len(scans))
    # Under the participant level's name, the two can share a work folder's registrations.
    workflow = new_workflow("participant", settings.resources, run)
    prepared = init_preparation(workflow, run, scans, target, settings.methods, settings.seed)
    repeats = Counter(scan.id.subject for scan in scans)
    paths = [run.messages_dir / f"{scan.id.stem}.npz" for scan in scans]
    for scan, start, path in zip(scans, prepared, paths, strict=True):
        size = math.ceil(recipe.sample / len(repeats) / repeats[scan.id.subject])
        step = Sample(size, recipe.u_fibres, recipe.seed, scan.id.stem, path)
        given = scan.having("tractogram") | start.given_parcels
        start.branch.add("sample", step, given, [start.track, start.register, start.parcels])
    if failures := execute(workflow, settings.resources, run):
        raise failures[0].as_error()
    parts = [dict(np.load(path)) for path in paths]
    for path in paths:
        path.unlink()
    pool = Streamlines.concatenate(Streamlines(part["points"], part["offsets"]) for part in parts)
    if not all("along" in part for part in parts):
        return pool, None
    return pool, Visits(
        *(np.concatenate([part[key] for part in parts]) for key in ("along", "ends"))
    )
