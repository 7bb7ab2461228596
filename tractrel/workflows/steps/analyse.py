"""The group's tables."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from tractrel.bids.records import STAGES
from tractrel.geometry.resampling import MDF_POINTS
from tractrel.io.tables import read_table_chunks, write_table
from tractrel.measures.agreement import AGREEMENT_MEASURES
from tractrel.measures.profiles import N_NODES
from tractrel.runtime.progress import Progress
from tractrel.statistics import comparisons, outliers, reliability
from tractrel.statistics.cohort import BUNDLE_COLUMNS, SCAN_COLUMNS, Profiles, row_index, spread_out
from tractrel.statistics.pairs import PairScores
from tractrel.workflows.inference import (
    Table,
    in_bundle_order,
    main_scalar,
    profile_tables,
    tested_stage,
    write_tables,
)
from tractrel.workflows.pooled import Pooled
from tractrel.workflows.settings import Analysis
from tractrel.workflows.step import Files, Outcome, Step
from tractrel.workflows.variables import Variables


@dataclass(frozen=True, repr=False)
class Analyse(Step):
    activity = "computing the statistics"
    always_run = True

    pooled: Pooled
    variables: Variables
    analysis: Analysis
    seed: int

    def run(self, files: Files, folder: Path) -> Outcome:
        cohort, bundles = self.pooled.cohort, self.pooled.table("bundles")
        assert bundles is not None
        bundles = bundles.sort_values(
            "stage", key=lambda stage: stage.map(STAGES.index), kind="stable"
        )
        bundles = bundles.sort_values("labeler", kind="stable")
        columns = [name for name in bundles.columns if name not in BUNDLE_COLUMNS + SCAN_COLUMNS]
        keys, stacked = spread_out(bundles, cohort, columns)
        values = dict(zip(columns, np.moveaxis(stacked, -1, 0), strict=True))
        scalars = [name.removeprefix("mean_") for name in columns if name.startswith("mean_")]
        measures = {"volume": values["volume_mm3"], "length": values["length_mm"]}
        measures |= {name: values[f"mean_{name}"] for name in scalars}

        profile_keys = keys.merge(pd.DataFrame({"scalar": scalars}, dtype=str), "cross")
        profiles = Profiles.empty(profile_keys, np.arange(N_NODES), len(cohort.scans))
        centroids = np.full((len(cohort.scans), len(keys), MDF_POINTS, 3), np.nan, np.float32)
        pairs = list(self._pairs(files))
        made = write_tables(
            folder,
            {
                "bundles": bundles,
                "profiles": self._profiles(profiles),
                "pairs": pairs,
                **(
                    {"centroids": self._centroids(keys, centroids)}
                    if self.pooled.sites[0].tables.get("centroids")
                    else {}
                ),
            },
        )
        scores = PairScores(pd.concat(pairs, ignore_index=True), cohort, AGREEMENT_MEASURES)
        del pairs

        basis, stage = main_scalar(measures), tested_stage(keys["stage"], self.analysis.stage)
        parts = (
            scores.by_bundle(),
            reliability.measure_reliability(cohort, keys, measures),
            reliability.cohort_spread(cohort, keys, values["streamline_count"], centroids),
            reliability.profile_reliability(cohort, profiles),
        )
        table = in_bundle_order(parts, keys)
        related = [
            "wdsc_within",
            "wdsc_between",
            "cohort_centroid_distance_mm",
            "mean_count",
            "count_cv",
            "icc_a1_volume",
        ]
        related += [f"{name}_{basis}" for name in ("icc_a1", "kai_khan_icc") if basis != "volume"]
        similarity = values["model_shape_similarity"]
        tables: dict[str, Table] = {
            "scans": self._scans(keys["stage"] == stage, values, measures[basis]),
            "reliability": table,
            "grades": reliability.grades(table, basis),
            "identifiability": scores.over_bundles(),
            "correlations": comparisons.correlations(table, related),
            "shape_tests": comparisons.stage_tests(keys, similarity, cohort),
            **profile_tables(
                cohort, keys, measures, profiles, self.variables, self.analysis, self.seed
            ),
        }
        if keys["labeler"].nunique() > 1:
            tables["labeler_tests"] = comparisons.labeler_tests(
                {
                    "wdsc_within": scores.within_by_person("wdsc"),
                    "model_shape_similarity": (keys, cohort.person_means(similarity)),
                    "centroid_distance_mm": (
                        keys,
                        cohort.person_means(values["centroid_distance_mm"]),
                    ),
                }
            )
        for name in ("cluster_quality", "connections"):
            if (found := self.pooled.table(name)) is not None:
                tables[name] = found
                if name == "connections":
                    tables["lobe_connections"] = _by_lobe(found, len(cohort.scans))
        made |= write_tables(folder, tables)
        made["participants.tsv"] = folder / "participants.tsv"
        people = cohort.scans[["participant_id"]].join(self.variables.text)
        write_table(made["participants.tsv"], people.drop_duplicates())
        facts = {
            "Stage": stage,
            "Repeats": cohort.n_people < len(cohort.scans),
            "GradedOn": basis,
            "Test": self.variables.test,
            "Covariates": self.variables.covariates,
            "Permutations": self.analysis.permutations,
            "EffectPercent": self.analysis.effect_percent,
        }
        return Outcome(made, facts)

    def _pairs(self, files: Files) -> Iterator[pd.DataFrame]:
        """Those compared here, and those that sites without streamlines compared at home."""
        yield from read_table_chunks(files["pairs"])
        yield from self.pooled.chunks("pairs")

    def _profiles(self, profiles: Profiles) -> Iterator[pd.DataFrame]:
        """The pooled table, which fills the arrays on its way to disk."""
        progress = Progress("pooling the profiles", profiles.mean.size)
        for chunk in self.pooled.chunks("profiles"):
            if len(chunk):
                profiles.insert(chunk, self.pooled.cohort.index_of(chunk))
                progress.advance(len(chunk))
            yield chunk

    def _centroids(self, keys: pd.DataFrame, centroids: np.ndarray) -> Iterator[pd.DataFrame]:
        for chunk in self.pooled.chunks("centroids"):
            place = (
                self.pooled.cohort.index_of(chunk),
                row_index(keys, chunk[BUNDLE_COLUMNS]),
                chunk["point"],
            )
            centroids[place] = chunk[["x_mm", "y_mm", "z_mm"]]
            yield chunk

    def _scans(
        self, chosen: pd.Series, values: dict[str, np.ndarray], graded: np.ndarray
    ) -> pd.DataFrame:
        features = (np.log1p(values["streamline_count"]), values["model_shape_similarity"], graded)
        score = outliers.outlier_scores([feature[:, chosen] for feature in features])
        flagged = self.pooled.cohort.scans[SCAN_COLUMNS].assign(
            outlier_score=score,
            outlier=pd.Series(score > outliers.LIMIT, dtype="Int64").where(np.isfinite(score)),
        )
        scans = self.pooled.all_scans.drop(columns=["outlier_score", "outlier"], errors="ignore")
        return scans.merge(flagged, "left", SCAN_COLUMNS)


def _by_lobe(connections: pd.DataFrame, n_scans: int) -> pd.DataFrame:
    """Per pair of lobes, the bundles that join them in any scan, and the streamlines per scan."""
    lobes = connections.groupby(["labeler", "stage", "lobe_a", "lobe_b"])
    return lobes.agg(
        n_bundles=("bundle", "nunique"),
        mean_count=("streamline_count", lambda counts: counts.sum() / n_scans),
    ).reset_index()
