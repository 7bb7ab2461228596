"""tractrel's kernels against the libraries', on real streamlines, in one run."""

import warnings

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf
from dipy.segment.fss import FastStreamlineSearch
from dipy.tracking.distances import bundles_distances_mdf
from sklearn.cluster import DBSCAN
from sklearn.manifold import TSNE

import tractrel
from benchmarks.common import data, in_template, timed
from tractrel.atlas.resolve import resolve_atlas
from tractrel.geometry.resampling import resample
from tractrel.geometry.streamlines import Streamlines
from tractrel.networks.autoencoder import CompactAutoencoder, PaperAutoencoder
from tractrel.runtime.threads import thread_limit
from tractrel.statistics.mixed import fit_mixed_models

rng = np.random.default_rng(0)


def report(what: str, ours_s: float, theirs_s: float) -> None:
    print(
        f"{what}: {ours_s:.4g} s against {theirs_s:.4g} s, {theirs_s / ours_s:.0f} times as fast",
        flush=True,
    )


def search(queries: Streamlines, references: Streamlines) -> None:
    """Per million queries. The peers get resampled input and fewer queries, and are scaled up."""
    lines, targets = list(resample(queries[:30_000])), list(resample(references))
    tractrel.nearest_streamlines(queries[:10], references)
    ours_s, (index, _) = timed(tractrel.nearest_streamlines, queries, references)
    theirs_s, matrix = timed(bundles_distances_mdf, lines[:1000], targets)
    assert (matrix.argmin(axis=1) == index[:1000]).all()
    report("Nearest, against bundles_distances_mdf", ours_s * 1e6 / len(queries), theirs_s * 1e3)
    ours_s, _ = timed(tractrel.nearest_streamlines, queries, references, 8)
    theirs_s, _ = timed(FastStreamlineSearch(targets, 8, resampling=20).radius_search, lines, 8)
    report(
        "Within 8 mm, against FastStreamlineSearch",
        ours_s * 1e6 / len(queries),
        theirs_s * 1e6 / len(lines),
    )


def cleaning(bundle: Streamlines) -> None:
    def recipe() -> np.ndarray:
        lines, perplexity = list(resample(bundle)), 0.065 * len(bundle)
        layout = TSNE(perplexity=perplexity, metric="precomputed", init="random").fit_transform(
            bundles_distances_mdf(lines, lines)
        )
        return DBSCAN(0.006 * perplexity, min_samples=2).fit_predict(layout)

    tractrel.fiberneat(bundle)
    report(
        f"Cleaning {len(bundle)} streamlines",
        timed(tractrel.fiberneat, bundle)[0],
        timed(recipe)[0],
    )


def encoders(queries: Streamlines) -> None:
    compact, paper = CompactAutoencoder(), PaperAutoencoder()
    compact.codes_of(queries[:5000])
    report(
        "Encoding a million",
        timed(compact.codes_of, queries)[0] * 1e6 / len(queries),
        timed(paper.codes_of, queries[:8192])[0] * 1e6 / 8192,
    )


def mixed_models() -> None:
    """131 people with 300 points at each of 100 nodes."""
    design = np.column_stack([np.ones(131), np.arange(131) % 2])
    values = rng.normal(0.5, 0.03, (131, 100, 1)) + rng.normal(0, 0.08, (131, 100, 300))

    def ours() -> object:
        return fit_mixed_models(
            design,
            1,
            np.arange(131),
            np.full((131, 100), 300),
            values.mean(axis=2),
            values.std(axis=2, ddof=1),
        )

    def theirs() -> None:
        for node in range(5):
            points = pd.DataFrame(
                {"y": values[:, node].ravel(), "person": np.arange(131).repeat(300)}
            )
            with warnings.catch_warnings(action="ignore"):
                smf.mixedlm("y ~ I(person % 2)", points, groups="person").fit()

    ours()
    report("One mixed model", timed(ours)[0] / 100, timed(theirs)[0] / 5)


if __name__ == "__main__":
    atlas, scan = (
        resolve_atlas(str(data("atlases/hcp842"))),
        in_template("sub-canon_ses-1", 100_000),
    )
    with thread_limit(1):
        search(scan, atlas.streamlines[rng.permutation(len(atlas.streamlines))[:20_000]])
        cleaning(atlas.bundle("AF_L")[:1300])
        encoders(scan)
        mixed_models()
