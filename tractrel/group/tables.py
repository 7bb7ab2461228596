"""The group's tables."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tractrel.group.analysis import Analysis
from tractrel.group.design.confounds import note_processing, without_shared_warps
from tractrel.group.design.variables import Variables
from tractrel.group.inference import (
    Inference,
    Table,
    describe_analysis,
    in_bundle_order,
    main_scalar,
    with_dictionary,
    write_results,
)
from tractrel.group.load.assembly import account_of_study
from tractrel.group.load.measurements import Measurements
from tractrel.group.load.pooled import Pooled
from tractrel.group.load.screening import screen_profiles
from tractrel.group.reliability.pairs import PAIR_COLUMNS
from tractrel.group.reliability.tool_comparison import Results, across_folders, side_by_side
from tractrel.group.tests.verdicts import verdict_tests
from tractrel.io.tables.tsv import read_table_chunks, write_table
from tractrel.statistics import outliers
from tractrel.statistics.cohort import BUNDLE_COLUMNS, SCAN_COLUMNS, row_index
from tractrel.statistics.reliability import reliability
from tractrel.statistics.reliability.pairs import PairScores
from tractrel.statistics.tests import comparisons
from tractrel.steps.measure.science.agreement import AGREEMENT_MEASURES
from tractrel.trust import checking

_CORRELATED = (
    "wdsc_within",
    "wdsc_between",
    "cohort_centroid_distance_mm",
    "mean_count",
    "count_cv",
    "icc_a1_volume",
)


@dataclass(frozen=True, repr=False)
class GroupTables:
    pooled: Pooled
    variables: Variables
    analysis: Analysis
    seed: int
    stage: str  # the one to test
    methods: dict[str, Any]  # of the participant level
    cautions: Sequence[str] = ()  # about the folders and the tables of people
    trust: Sequence[str] = ()

    def __deepcopy__(self, _: object) -> "GroupTables":
        """Nipype copies its graphs, and a large study's records would fill the memory."""
        return self

    @property
    def facts(self) -> dict[str, Any]:
        return describe_analysis(self.pooled.cohort, self.variables, self.analysis, self.stage)

    def write(self, own_pairs: list[Path], folder: Path) -> tuple[list[Path], dict[str, Any]]:
        """Gives the files, and what the record should say of the analysis."""
        with checking(self.trust) as results:
            made, facts = self._write(own_pairs, folder)
        cautions = dict.fromkeys([*self.cautions, *(result.text for result in results)])
        return made, facts | {"Cautions": list(cautions)}

    def _write(self, own_pairs: list[Path], folder: Path) -> tuple[list[Path], dict[str, Any]]:
        pooled, cohort, found = self.pooled, self.pooled.cohort, Measurements.of(self.pooled)
        basis = main_scalar(found.measures)
        typical = screen_profiles(cohort, found.profiles, self.analysis.scalars)
        found.measures.update(found.profiles.bundle_means(found.keys))
        inference = Inference(
            cohort,
            found.keys,
            found.measures,
            found.profiles,
            self.variables,
            self.analysis,
            self.seed,
            found.columns,
            found.is_found,
        )
        # Sites that sent no streamlines compared their own scans at home.
        own = (
            pooled.exclusions.apply(rows) for path in own_pairs for rows in read_table_chunks(path)
        )
        chunks = [*own, *pooled.chunks("pairs")] or [pd.DataFrame(columns=PAIR_COLUMNS)]
        pairs = pd.concat(chunks, ignore_index=True)
        # Another tool need not have every bundle.
        pairs = pairs[row_index(found.keys, pairs[BUNDLE_COLUMNS]) >= 0]
        pairs = without_shared_warps(pairs, pooled.scans)
        tables, facts = inference.tables()
        tested = found.table[found.table["stage"] == self.stage]
        note_processing(cohort, self.variables, pooled.scans, tested)
        if self.variables.tests and "verdict" in tested:
            given = self.variables, self.analysis, self.seed
            tables["verdict_tests"] = verdict_tests(cohort, tested, *given)
        facts |= {"TypicalValues": typical, "Verdicts": "verdict" in tested}
        tables |= {
            "scans": self._scans(found, basis),
            "bundles": found.table,
            "pairs": pairs,
            "cluster_quality": pooled.table("cluster_quality"),
            **self._reliability(
                found, inference, PairScores(pairs, cohort, AGREEMENT_MEASURES), basis
            ),
        }
        tables["excluded"], facts["LeftOut"] = account_of_study(
            pooled, self.variables, self.analysis
        )
        if len(connections := pooled.table("connections")):
            tables |= {
                "connections": connections,
                "lobe_connections": _by_lobe(connections, len(cohort.scans)),
            }
        made = write_results(folder, tables, facts, self.methods)
        for name in ("profiles", "centroids"):
            pooled.write(name, folder / f"{name}.tsv")
            made += with_dictionary(folder / f"{name}.tsv").values()
        people = cohort.scans[["participant_id"]].join(self.variables.text)
        write_table(folder / "participants.tsv", people.drop_duplicates())
        return [*made, folder / "participants.tsv"], facts

    def _reliability(
        self, found: Measurements, inference: Inference, scores: PairScores, basis: str
    ) -> dict[str, Table]:
        cohort, keys, columns = self.pooled.cohort, found.keys, found.columns
        measures, profiles = inference.reliability()
        spread = reliability.cohort_spread(cohort, keys, found.counts, found.centroids)
        parts = (scores.by_bundle(), measures, spread, profiles)
        table = in_bundle_order(parts, keys)
        correlated = dict.fromkeys([*_CORRELATED, f"icc_a1_{basis}", f"kai_khan_icc_{basis}"])
        tables = {
            "reliability": table,
            "grades": inference.grades(table).merge(found.verdict_counts(BUNDLE_COLUMNS), "left"),
            "identifiability": scores.over_bundles(),
            "correlations": comparisons.correlations(table, list(correlated)),
            "shape_tests": comparisons.stage_tests(keys, columns["model_shape_similarity"], cohort),
        }
        if keys["labeler"].nunique() > 1:
            compared = {
                name: (keys, cohort.person_means(columns[name]))
                for name in ("model_shape_similarity", "centroid_distance_mm")
            }
            tables["labeler_tests"] = comparisons.labeler_tests(
                {"wdsc_within": scores.within_by_person("wdsc"), **compared}
            )
        site = self.pooled.sites[0]
        results = [Results(site.folder, site.methods["Atlas"], table, found.table)]
        results += map(Results.read, self.analysis.compare_with)
        if keys["labeler"].nunique() > 1 or self.analysis.compare_with:
            tables["tool_comparison"] = side_by_side(results, basis)
        if self.analysis.compare_with:
            tests = across_folders(results, list(correlated))
            tables["labeler_tests"] = pd.concat([tables.get("labeler_tests"), tests])
        return tables

    def _scans(self, found: Measurements, basis: str) -> pd.DataFrame:
        features = (
            np.log1p(found.counts),
            found.columns["model_shape_similarity"],
            found.measures[basis],
        )
        score = outliers.outlier_scores(
            [feature[:, found.keys["stage"] == self.stage] for feature in features]
        )
        flagged = self.pooled.cohort.scans[SCAN_COLUMNS].assign(
            outlier_score=score,
            outlier=pd.Series(score > outliers.LIMIT, dtype="Int64").where(np.isfinite(score)),
        )
        flagged = flagged.merge(found.verdict_counts(SCAN_COLUMNS, self.stage), "left")
        # Scans that come from a site's own group tables bring these from there.
        anew = flagged.columns.difference(SCAN_COLUMNS)
        scans = self.pooled.all_scans.drop(columns=anew, errors="ignore")
        return scans.merge(flagged, "left", SCAN_COLUMNS)


def _by_lobe(connections: pd.DataFrame, n_scans: int) -> pd.DataFrame:
    """Per pair of lobes, the bundles that join them in any scan, and the streamlines per scan."""
    lobes = connections.groupby(["labeler", "stage", "lobe_a", "lobe_b"])
    return lobes.agg(
        n_bundles=("bundle", "nunique"),
        mean_count=("streamline_count", lambda counts: counts.sum() / n_scans),
    ).reset_index()
