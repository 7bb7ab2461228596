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
from tractrel.commands.plan import steps_for_scan
from tractrel.commands.settings import Settings
from tractrel.commands.study import require_tools
from tractrel.derivatives.names import check_writable_places
from tractrel.engine.execution import Execution, new_run
from tractrel.engine.graph import set_inputs
from tractrel.errors import BadDataError
from tractrel.geometry.parcels import Visits
from tractrel.geometry.streamlines import Streamlines
from tractrel.inputs.bids.discovery import find_scans
from tractrel.inputs.bids.scan import Scan
from tractrel.inputs.checks.preflight import refusals
from tractrel.io.files import atomic_folder, require_empty
from tractrel.runtime.progress import log
from tractrel.runtime.threads import thread_limit
from tractrel.steps.sample import Sample
from tractrel.workflows.sampling import init_sampling_wf


def build_atlas(settings: Settings, recipe: Recipe, named_atlas: str | None) -> None:
    """`settings.out_dir` becomes the atlas, whole or not at all."""
    check_writable_places(settings.selection.roots, settings.out_dir, settings.resources.work_dir)
    require_empty(settings.out_dir)
    require_tools(settings.methods)
    space = settings.space or DEFAULT_SPACE
    names = in_space(resolve_atlas(named_atlas), space) if named_atlas else None
    check_parcellation_file(settings.parcellation, template_folder(space))
    scans = find_scans(settings.selection, space)
    for stem, reason in refusals(scans).items():
        raise BadDataError(f"{stem}: {reason}")

    pool, visits = _pool(settings, recipe, scans, space)
    log.info("Clustering %d streamlines of %d scans (%s)", len(pool), len(scans), recipe.method)
    with thread_limit(settings.resources.nprocs), atomic_folder(settings.out_dir) as draft:
        write_clustered_atlas(
            draft, pool, visits, recipe, name=settings.out_dir.name, space=space, named_atlas=names
        )
    n_clusters = len(store.read_atlas(settings.out_dir).bundle_names)
    log.info("Done: %d clusters in %s", n_clusters, settings.out_dir)


def _pool(
    settings: Settings, recipe: Recipe, scans: Sequence[Scan], space: str
) -> tuple[Streamlines, Visits | None]:
    """Every person gives as many streamlines, however often they were scanned."""
    repeats, methods = Counter(scan.id.subject for scan in scans), settings.methods
    sampled = []
    for scan in scans:
        size = math.ceil(recipe.sample / len(repeats) / repeats[scan.id.subject])
        step = Sample(size=size, u_fibres=recipe.u_fibres, seed=settings.seed, scan=scan.id.stem)
        sampled.append((steps_for_scan(scan, methods, space), step))
    workflow = init_sampling_wf(sampled, methods, settings.seed, ("tractogram", "parcels"))
    set_inputs(workflow, template=template_folder(space), parcels=settings.parcellation)
    results = Execution(workflow, settings.resources, new_run(settings.resources, len(scans))).run()
    results.raise_failure()
    parts = [dict(np.load(results.outputs[scan.id.stem]["sample"])) for scan in scans]
    pool = Streamlines.concatenate(Streamlines(part["points"], part["offsets"]) for part in parts)
    if not all("along" in part for part in parts):
        return pool, None
    return pool, Visits(
        *(np.concatenate([part[key] for part in parts]) for key in ("along", "ends"))
    )
