"""The group level's tables: those of any profiles, and those that need the scans' own results."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from tractrel.derivatives.analysis import Analysis
from tractrel.derivatives.group_record import PEOPLE_TABLE
from tractrel.group.design.confounds import note_processing, without_shared_warps
from tractrel.group.design.variables import Variables
from tractrel.group.inference import analyse
from tractrel.group.load.left_out import Account
from tractrel.group.load.measurements import Measurements
from tractrel.group.load.pooled import Pooled
from tractrel.group.methods import describe_statistics
from tractrel.group.reliability.pairs import PAIR_COLUMNS
from tractrel.group.reliability.tool_comparison import ToolResults, across_folders, side_by_side
from tractrel.group.results import Results, with_dictionary
from tractrel.group.tests.protocol import Table
from tractrel.io.tables.tsv import read_many_tables, write_table
from tractrel.statistics import outliers
from tractrel.statistics.cohort import BUNDLE_COLUMNS, SCAN_COLUMNS, row_index
from tractrel.statistics.reliability import reliability
from tractrel.statistics.reliability.pairs import PairScores
from tractrel.statistics.tests import comparisons
from tractrel.steps.measure.science.agreement import AGREEMENT_MEASURES
from tractrel.trust import Result, checking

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
    left_out: Account
    checks: Sequence[Result]  # that failed as the folders and the tables of people were read
    trust: Sequence[str]

    def __deepcopy__(self, _: object) -> "GroupTables":
        """Nipype copies its graphs, and a large study's records would fill the memory."""
        return self

    def write(self, own_pairs: list[Path], folder: Path) -> tuple[list[Path], Results]:
        """`own_pairs` are the tables of `plan_jobs`'s jobs. Gives the files, and what they hold."""
        with checking(self.trust) as checks:
            results = self._analyse(own_pairs)
            made = results.write(folder, self.pooled.methods)
        results.facts["Cautions"] = list(dict.fromkeys(own.text for own in (*self.checks, *checks)))
        for name in ("profiles", "centroids"):
            self.pooled.write(name, folder / f"{name}.tsv")
            made += with_dictionary(folder / f"{name}.tsv")
        people = self.pooled.cohort.scans[["participant_id"]].join(self.variables.text)
        write_table(folder / PEOPLE_TABLE, people.drop_duplicates())
        return [*made, folder / PEOPLE_TABLE], results

    def _analyse(self, own_pairs: list[Path]) -> Results:
        pooled, cohort, found = self.pooled, self.pooled.cohort, Measurements.of(self.pooled)
        pairs = self._pairs(own_pairs, found.keys)
        scores = PairScores(pairs, cohort, AGREEMENT_MEASURES)
        spread = reliability.cohort_spread(cohort, found.keys, found.counts, found.centroids)
        results = analyse(
            *(cohort, found, self.variables, self.analysis, self.seed, self.left_out),
            atlas=pooled.methods["Atlas"],
            of_streamlines=(scores.by_bundle(), spread),
        )
        tables, facts, basis = results.tables, results.facts, results.facts["GradedOn"]
        note_processing(cohort, self.variables, pooled.scans, found.of_stage(self.stage))
        facts["Verdicts"] = "verdict" in found.table
        facts["Methods"] = list(describe_statistics(facts))
        tables |= {
            "scans": self._scans(found, basis),
            "bundles": found.table,
            "pairs": pairs,
            "cluster_quality": pooled.table("cluster_quality"),
            "grades": pd.merge(tables["grades"], found.verdict_counts(BUNDLE_COLUMNS), "left"),
            **self._comparisons(found, tables["reliability"], scores, basis),
        }
        if len(connections := pooled.table("connections")):
            tables["connections"] = connections
            tables["lobe_connections"] = _by_lobe(connections, len(cohort.scans))
        return results

    def _pairs(self, own_pairs: list[Path], keys: pd.DataFrame) -> pd.DataFrame:
        """Sites that sent no streamlines compared their own scans at home."""
        own = map(self.pooled.exclusions.apply, read_many_tables(own_pairs))
        chunks = [*own, *self.pooled.chunks("pairs")]
        pairs = pd.concat(chunks or [pd.DataFrame(columns=PAIR_COLUMNS)], ignore_index=True)
        # Bundle by bundle, however the work was split. Another tool need not have every bundle.
        key = row_index(keys, pairs[BUNDLE_COLUMNS])
        pairs = pairs.iloc[np.argsort(key, kind="stable")[np.count_nonzero(key < 0) :]]
        return without_shared_warps(pairs, self.pooled.scans)

    def _comparisons(
        self, found: Measurements, table: pd.DataFrame, scores: PairScores, basis: str
    ) -> dict[str, Table]:
        """Of people, measures, stages, labelers and tools. `table` is `reliability.tsv`."""
        cohort, keys, columns = self.pooled.cohort, found.keys, found.columns
        correlated = dict.fromkeys([*_CORRELATED, f"icc_a1_{basis}", f"kai_khan_icc_{basis}"])
        tables = {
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
        results = [ToolResults(site.folder, site.methods["Atlas"], table, found.table)]
        results += map(ToolResults.read, self.analysis.compare_with)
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
