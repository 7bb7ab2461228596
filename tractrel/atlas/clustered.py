"""A study-specific atlas from a cohort's pooled streamlines."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from tractrel.atlas import store
from tractrel.atlas.labelers import DFC, make_labeler
from tractrel.errors import BadDataError
from tractrel.geometry.parcels import Visits
from tractrel.geometry.quickbundles import quickbundles
from tractrel.geometry.resampling import resample
from tractrel.geometry.streamlines import Streamlines
from tractrel.io.weights import write_weights
from tractrel.runtime.seeds import named_rng
from tractrel.runtime.weights import Weights

# Kai and Khan 2022: the kernel width or threshold in mm, and the number of clusters.
WHOLE_BRAIN = (8.0, 800)
U_FIBRES = (6.0, 500)
PROPAGATED = 20_000
_RADIUS_PER_WIDTH = 2.0
_NAMING_SHARE = 0.5


@dataclass(frozen=True)
class Recipe:
    method: str
    clusters: int | None = None
    u_fibres: bool = False
    sample: int = 50_000
    size: str = "compact"  # this and the next two are DFC's
    steps: int | None = None
    bilateral: bool = False
    seed: int = 0

    @property
    def width_mm(self) -> float:
        return (U_FIBRES if self.u_fibres else WHOLE_BRAIN)[0]

    @property
    def n_clusters(self) -> int:
        return self.clusters or (U_FIBRES if self.u_fibres else WHOLE_BRAIN)[1]


def find_clusters(
    pool: Streamlines, visits: Visits | None, recipe: Recipe
) -> tuple[np.ndarray, Weights | None]:
    """Each streamline's cluster, or -1 for an outlier, and the network if the method has one."""
    if len(pool) < recipe.n_clusters:
        raise BadDataError(
            f"The cohort gave {len(pool)} "
            f"{'U-fibres' if recipe.u_fibres else 'streamlines'}, fewer "
            f"than the {recipe.n_clusters} clusters. Lower --clusters, or add scans."
        )
    rng = named_rng(recipe.seed, "cluster")
    if recipe.method == DFC:
        from tractrel.atlas.clustering.dfc import Schedule, train_dfc

        schedule = Schedule(recipe.size, recipe.steps or Schedule.steps, recipe.bilateral)
        weights, labels = train_dfc(pool, visits, recipe.n_clusters, schedule, rng)
        return labels, weights
    lines = resample(pool.in_canonical_direction())
    if recipe.method == "spectral":
        from tractrel.atlas.clustering.spectral import spectral_clusters

        return spectral_clusters(lines, recipe.n_clusters, recipe.width_mm, rng), None
    order, labels = rng.permutation(len(lines)), np.empty(len(lines), int)
    labels[order] = quickbundles(lines[order], [recipe.width_mm], recipe.n_clusters)[0].labels
    return labels, None


def write_clustered_atlas(
    folder: Path,
    pool: Streamlines,
    visits: Visits | None,
    recipe: Recipe,
    *,
    name: str,
    space: str,
    named_atlas: store.Atlas | None = None,
) -> None:
    """Cluster the `pool`, in mm in `space`, into `folder`. A `named_atlas` names the clusters."""
    labels, weights = find_clusters(pool, visits, recipe)
    # Clusters that were found with both hemispheres folded together get a bundle in each.
    sides = ("_L", "_R") if recipe.bilateral else ("", "")
    digits = len(str(recipe.n_clusters))
    titles = np.array(
        [
            [f"c{number:0{digits}}{side}" for side in sides]
            for number in range(1, recipe.n_clusters + 1)
        ]
    )
    names = np.where(labels >= 0, titles[labels, pool.on_the_right()], "")
    rng, share = named_rng(recipe.seed, "propagate"), PROPAGATED / max((labels >= 0).sum(), 1)
    bundles = {}
    for title in np.unique(names[labels >= 0]).tolist():
        members = rng.permutation(np.flatnonzero(names == title))
        bundles[title] = pool[members[: max(round(share * len(members)), 1)]]
    if weights:
        write_weights(
            folder / store.DFC_MODEL,
            replace(weights, config=weights.config | {"Bundles": titles.tolist()}),
        )
    clustering = {
        "Method": recipe.method,
        "Clusters": recipe.n_clusters,
        "UFibres": recipe.u_fibres,
        "Pooled": len(pool),
        "Anatomy": weights is not None and visits is not None,
        "RandomSeed": recipe.seed,
        **(weights.config if weights else {"WidthMM": recipe.width_mm}),
    }
    store.write_atlas(
        folder,
        bundles,
        dict.fromkeys(bundles, _RADIUS_PER_WIDTH * recipe.width_mm),
        name=name,
        space=space,
        licence="that of the cohort",
        anatomical_names=_anatomical_names(bundles, named_atlas) if named_atlas else None,
        clustering=clustering,
    )


def _anatomical_names(clusters: dict[str, Streamlines], atlas: store.Atlas) -> dict[str, str]:
    """The named bundle that claims most of a cluster's streamlines, if one does."""
    labeler, names = make_labeler("template", atlas, {}), {}
    for cluster, streamlines in clusters.items():
        labels = labeler.label(streamlines)
        votes = np.bincount(labels[labels >= 0], minlength=1)
        if votes.max() > _NAMING_SHARE * len(labels):
            names[cluster] = atlas.bundle_names[votes.argmax()]
    return names
