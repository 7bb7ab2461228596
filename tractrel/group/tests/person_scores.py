"""The tables of `--controls`: each person against the controls."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import special

from tractrel.derivatives.columns import Columns
from tractrel.errors import UsageError
from tractrel.group.design.variables import Variables
from tractrel.group.tests.protocol import Facts, GroupTest, Study, Table, families
from tractrel.runtime.progress import some_of, with_progress
from tractrel.statistics.cohort import BUNDLE_COLUMNS, SCAN_COLUMNS, Cohort, Profiles
from tractrel.statistics.design import Design
from tractrel.statistics.estimates import UPPER_TAIL
from tractrel.statistics.tests import normative
from tractrel.statistics.tests.centiles import held_out_norm
from tractrel.statistics.tests.curves import with_more_knots
from tractrel.trust import Check, Consequence

UNSCORED = Check("unscored_person", Consequence.UNUSABLE)
_MANY_CONTROLS = 100
_NO_NORM = "no value, or no controls of this site, protocol or kind; that counts as no evidence"


@dataclass(frozen=True, eq=False)
class Scored:
    """One scan of each person. A mean of several would be less noisy than a control's one."""

    cohort: Cohort
    variables: Variables

    @cached_property
    def rows(self) -> np.ndarray:
        """Each person's first scan that has every covariate."""
        complete = np.flatnonzero(self.variables.covariate_design.complete)
        return complete[np.unique(self.cohort.person[complete], return_index=True)[1]]

    @cached_property
    def is_control(self) -> np.ndarray:
        assert self.variables.is_control is not None
        return self.variables.is_control[self.rows]

    @cached_property
    def numbers(self) -> list[str]:
        """The covariates, such as age, along which the spread may change too."""
        known = self.variables.typed.iloc[self.rows[self.is_control]]
        names = known[self.variables.covariates].select_dtypes("number")
        return [name for name in names if known[name].nunique() > 2]

    @cached_property
    def _batches(self) -> np.ndarray:
        """Each site's protocol has a level of its own, which only its controls can tell."""
        return pd.get_dummies(self.variables.batches).to_numpy(float)

    @cached_property
    def _model(self) -> Design:
        """Among many controls, what a stiff curve misses would outweigh the doubt about it."""
        design, is_large = self.variables.covariate_design, self.is_control.sum() >= _MANY_CONTROLS
        for name in self.numbers:
            if is_large and name in self.variables.smooth:
                design = with_more_knots(design, self.variables.typed, name, None)
        return design

    def columns_for(self, rows: np.ndarray, **given: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Those of the mean and of the spread, for these scans with other values of `numbers`.

        Beyond the controls' range, the spread stays as it is at that end.
        """
        typed, rows_for = self.variables.typed, self._model.rows_for
        assert rows_for
        own, controls = typed.iloc[rows].assign(**given), typed.iloc[self.rows[self.is_control]]
        batches = self._batches[rows]
        known = controls[self.numbers].astype(float)
        inside = own[self.numbers].to_numpy(float).clip(*np.percentile(known, [0, 100], axis=0))
        spread = (inside - known.mean().to_numpy()) / known.std().to_numpy()
        return np.hstack([rows_for(own), batches]), np.hstack([spread, batches])

    @cached_property
    def _design(self) -> np.ndarray:
        return np.hstack([self.variables.covariate_design.matrix, self._batches])[self.rows]

    @cached_property
    def _people(self) -> pd.DataFrame:
        return self.cohort.scans[SCAN_COLUMNS].iloc[self.rows].reset_index(drop=True)

    def tables(self, profiles: Profiles) -> dict[str, Table]:
        if not len(profiles.keys):
            raise UsageError("--controls needs the profiles of a map. Name one in --scalars.")
        everyone = self.cohort.scans["participant_id"]
        if len(lacking := everyone[~everyone.isin(self._people["participant_id"])].unique()):
            UNSCORED.report(f"Not scored, for lack of a covariate: {some_of(lacking, 20)}.")
        batches = self.variables.batches.to_numpy()[self.rows]
        if (is_alone := ~np.isin(batches, batches[self.is_control])).any():
            kind = " and ".join(self.variables.batch_columns)
            UNSCORED.report(
                f"Not scored, since no control shares their {kind}: "
                f"{some_of(self._people['participant_id'][is_alone], 20)}."
            )
        by_labeler = (self._scores(profiles.select(own)) for own in families(profiles.keys))
        scores, bundles = zip(*by_labeler, strict=True)
        return {
            "person_scores": pd.concat(scores),
            "person_bundles": pd.concat(bundles),
            "person_profiles": self._along(profiles),
        }

    def _scores(self, profiles: Profiles) -> tuple[pd.DataFrame, pd.DataFrame]:
        is_control, keys = self.is_control, profiles.keys
        means, segments = normative.segment_means(profiles.mean[self.rows], is_control)
        model = (means.reshape(len(means), -1), self._design, is_control)
        score = normative.distances(*model)
        n_controls = int(np.isfinite(score[is_control]).sum())
        _require_enough(n_controls, "can be held against the others")
        z = normative.held_out_norms(*model).z(model[0]).reshape(means.shape)
        largest = np.fmax.reduce(np.abs(z), axis=(1, 2))[is_control]
        ends, bundles = profiles.nodes[[(own[0], own[-1]) for own in segments]], []
        for names, own in keys.groupby(BUNDLE_COLUMNS, sort=False).indices.items():
            flat = z[:, own].reshape(len(z), -1)
            worst = np.nan_to_num(np.abs(flat), nan=-1).argmax(axis=1)
            extreme = flat[np.arange(len(z)), worst]
            key, segment = np.divmod(worst, len(segments))
            size = np.abs(extreme)
            found = pd.DataFrame({
                "scalar": keys["scalar"].to_numpy()[own[key]],
                "first_node": ends[segment, 0],
                "last_node": ends[segment, 1],
                "z": extreme,
                "p": normative.rank_p(size, size[is_control], is_control),
                "p_fwe": normative.rank_p(size, largest, is_control),
            }).where(pd.Series(np.isfinite(size)), axis=0)  # fmt: skip
            found["note"] = pd.Series(_NO_NORM, found.index).where(np.isnan(size))
            bundles.append(
                self._people.assign(**dict(zip(BUNDLE_COLUMNS, names, strict=True))).join(found)
            )
        by_bundle = pd.concat(bundles).sort_index(kind="stable")
        scores = self._people.assign(
            labeler=keys["labeler"].iloc[0],
            stage=keys["stage"].iloc[0],
            control=is_control.astype(int),
            score=score,
            p=normative.rank_p(score, score[is_control], is_control),
            n_controls=n_controls - (is_control & np.isfinite(score)),
            n_missing_bundles=by_bundle["z"].isna().groupby(level=0).sum(),
            note=pd.Series(_NO_NORM, self._people.index).where(np.isnan(score)),
        )
        return scores, by_bundle

    def centiles(self, means: Profiles) -> pd.DataFrame:
        """`person_means.tsv`, from profiles of one node."""
        values = means.mean[self.rows, :, 0].astype(float)
        norm = held_out_norm(values, *self.columns_for(self.rows), self.is_control)
        z, is_reference = norm.z(values), np.isfinite(values) & self.is_control[:, None]
        low, high = (100 * special.ndtr(own) for own in norm.z_limits(values))
        columns = {
            "value": values,
            "expected": norm.value_at(50),
            "z": z,
            "centile": 100 * special.ndtr(z),
            "centile_ci_low": low,
            "centile_ci_high": high,
            "expected_low": norm.value_at(100 * (1 - UPPER_TAIL)),
            "expected_high": norm.value_at(100 * UPPER_TAIL),
            "control": np.broadcast_to(self.is_control[:, None].astype(int), z.shape),
            "n_controls": is_reference.sum(axis=0) - is_reference,
            "note": np.array([None, _NO_NORM])[np.isnan(z).astype(int)],
        }
        rows = self._people.merge(means.keys, "cross")
        return rows.assign(**{name: own.ravel() for name, own in columns.items()})

    def _along(self, profiles: Profiles) -> Iterator[pd.DataFrame]:
        blocks = list(profiles.blocks())
        for block in with_progress(blocks, "comparing with the controls", len(blocks)):
            values = profiles.mean[:, block][self.rows].reshape(len(self.rows), -1).astype(float)
            norms = normative.held_out_norms(values, self._design, self.is_control)
            margin = norms.sd * special.stdtrit(np.nan_to_num(norms.df).max(axis=0), UPPER_TAIL)
            nodes = profiles.node_rows(block)
            people = self._people.astype("category").iloc[self._people.index.repeat(len(nodes))]
            rows = nodes.iloc[np.tile(nodes.index, len(values))].reset_index(drop=True)
            yield (
                people.reset_index(drop=True)
                .join(rows)
                .assign(
                    mean=values.ravel(),
                    z=norms.z(values).ravel(),
                    expected_low=(norms.expected - margin).ravel(),
                    expected_high=(norms.expected + margin).ravel(),
                )
            )


def _require_enough(count: int, which: str) -> None:
    if count < normative.MIN_CONTROLS:
        raise UsageError(
            f"--controls needs {normative.MIN_CONTROLS} controls for p to reach 0.05, and only "
            f"{count} {which}. Add {normative.MIN_CONTROLS - count} more."
        )


def _require(cohort: Cohort, variables: Variables) -> None:
    if variables.is_control is None:
        return
    if fault := variables.covariate_design.fault:
        raise UsageError(f"--controls cannot fit its model: {fault}. Change --covariates.")
    _require_enough(int(Scored(cohort, variables).is_control.sum()), "have every covariate")


def _run(study: Study) -> dict[str, Table]:
    if not study.analysis.controls:
        return {}
    scored, outcomes = Scored(study.cohort, study.variables), study.outcomes
    return scored.tables(outcomes.profiles) | {"person_means": scored.centiles(outcomes.means)}


def _describe(analysis: Facts) -> Iterator[str]:
    if analysis["Controls"]:
        covariates = ", ".join(analysis["Covariates"])
        yield (
            f"Each person's profiles{f', adjusted for {covariates},' if covariates else ''} were "
            f"compared with those of the controls ({analysis['Controls']}) by a Mahalanobis "
            "distance with shrinkage (Ledoit and Wolf 2004); p was its rank among the distances of "
            "the controls, each from the others."
        )
        yield (
            "Each bundle's mean was given as a centile of the controls, in a model of their mean, "
            "their log SD and their skew (Yeo and Johnson 2000) that allowed for the size of the "
            "sample (Crawford and Howell 1998)."
        )


_COLUMNS: Columns = {
    "control": "1 if the person is one of the controls",
    "score": "Distance from the other controls over all profiles; higher is more unusual",
    "n_controls": "Number of controls that the score is ranked among",
    "n_missing_bundles": "Number of bundles that could not be compared, and count as no evidence",
    "z": "How far the person lies above the controls, in their SDs, after the covariates",
    **{
        f"expected_{end}": (f"The {end} end of where 95% of controls lie", "those of the scalar")
        for end in ("low", "high")
    },
}
_CENTILE_COLUMNS: Columns = {
    **_COLUMNS,
    "value": ("The bundle's mean in the person's first scan", "those of the scalar"),
    "expected": ("The median of controls with the person's covariates", "those of the scalar"),
    "z": "The centile as a normal score",
    "centile": "The percentage of such controls that lie lower, from 0 to 100",
    "centile_ci_low": "Lower 95% limit of the centile, which is far off if controls are few",
    "centile_ci_high": "Upper 95% limit of the centile",
    "n_controls": "Number of other controls that have the bundle",
}
# Its part of the page is more than a table: see reports/persons.py.
TEST = GroupTest(
    _run,
    dict.fromkeys(("person_scores", "person_bundles", "person_profiles"), _COLUMNS)
    | {"person_means": _CENTILE_COLUMNS},
    _describe,
    require=_require,
)
