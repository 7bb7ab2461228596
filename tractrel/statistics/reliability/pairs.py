"""Which scans are compared, and what their agreement says."""

import hashlib
import itertools
from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import sparse

from tractrel.statistics.cohort import BUNDLE_COLUMNS, Cohort, finite_mean, ratio, row_index
from tractrel.statistics.estimates import Estimate, mean_interval, rate_interval, t_interval, tidy

ALL_PAIRS_UP_TO = 12  # people
_FEWEST_IN_A_SET = 3  # people, in a larger study
_CONTRASTED = ("dice", "wdsc")


def comparison_sets(people: Sequence[str], seed: int) -> list[np.ndarray]:
    """Sets of scans, from each one's person, within which all pairs are compared.

    Random sets of three to five people keep the cost linear. The people are put in order, and the
    row is cut, by tickets that depend only on their names. So a newcomer leaves nearly all sets as
    they were, and those need not be compared again.
    """
    scans = defaultdict(list)
    for place, name in enumerate(people):
        scans[name].append(place)
    if len(scans) <= ALL_PAIRS_UP_TO:
        return [np.arange(len(people))] if scans else []
    tickets = {name: hashlib.sha256(f"{seed}:{name}".encode()).digest() for name in scans}
    rows, sets = [sorted(scans, key=tickets.__getitem__)], []
    for row in rows:
        if cuts := range(_FEWEST_IN_A_SET, len(row) - _FEWEST_IN_A_SET + 1):
            cut = min((tickets[row[place]][16:], place) for place in cuts)[1]
            rows += [row[:cut], row[cut:]]
        else:
            sets.append(np.sort(np.concatenate([scans[name] for name in row])))
    return sorted(sets, key=min)


def pairs_within(person: Sequence[object]) -> list[tuple[str, int, int]]:
    """From each scan's person: the kind and the two places of every pair, also with itself."""
    return [
        ("split-half" if a == b else "within" if person[a] == person[b] else "between", a, b)
        for a, b in itertools.combinations_with_replacement(range(len(person)), 2)
    ]


class PairScores:
    """The pairs table as arrays of `(pairs, bundles)`."""

    def __init__(self, table: pd.DataFrame, cohort: Cohort, measures: Sequence[str]) -> None:
        self._cohort = cohort
        self._keys = table[BUNDLE_COLUMNS].drop_duplicates(ignore_index=True).astype(object)
        n_scans = len(cohort.scans)
        codes = cohort.index_of(table, "_a") * n_scans + cohort.index_of(table, "_b")
        distinct, pair = np.unique(codes, return_inverse=True)
        self._a, self._b = np.divmod(distinct, n_scans)
        key = row_index(self._keys, table[BUNDLE_COLUMNS])
        self._scores = {}
        for measure in measures:
            self._scores[measure] = np.full((len(distinct), len(self._keys)), np.nan)
            self._scores[measure][pair, key] = table[measure]
        same_person = cohort.person[self._a] == cohort.person[self._b]
        self._kinds = {
            "within": same_person & (self._a != self._b),
            "between": ~same_person,
            "split_half": self._a == self._b,
        }

    def by_bundle(self) -> pd.DataFrame:
        estimates: dict[str, Estimate] = {}
        for measure, scores in self._scores.items():
            estimates |= self._means(measure, scores)
        return tidy(self._keys, estimates | self._identification(self._scores["wdsc"]))

    def over_bundles(self) -> pd.DataFrame:
        """The same for each pair's mean wdsc over all bundles, per labeler and stage."""
        groups = self._keys.groupby(["labeler", "stage"], sort=False).indices
        keys = pd.DataFrame(list(groups), columns=["labeler", "stage"])
        scores = np.empty((len(self._a), len(groups)))
        for place, bundles in enumerate(groups.values()):
            scores[:, place] = finite_mean(self._scores["wdsc"][:, bundles], axis=1)
        return tidy(keys, self._means("wdsc", scores) | self._identification(scores))

    def within_by_person(self, measure: str) -> tuple[pd.DataFrame, np.ndarray]:
        """The bundles, and each person's mean agreement between repeats."""
        return self._keys, ratio(*self._person_sums(self._scores[measure], "within"))

    def _person_sums(self, scores: np.ndarray, kind: str) -> tuple[np.ndarray, np.ndarray]:
        """For each person, the sum and the number of the scores that involve them."""
        chosen = np.flatnonzero(self._kinds[kind])
        sides = (self._a, self._b) if kind == "between" else (self._a,)
        people = np.concatenate([self._cohort.person[side[chosen]] for side in sides])
        involves = sparse.csr_array(
            (np.ones(len(people)), (people, np.tile(chosen, len(sides)))),
            shape=(self._cohort.n_people, len(scores)),
        )
        return involves @ np.nan_to_num(scores), involves @ np.isfinite(scores).astype(float)

    def _means(self, measure: str, scores: np.ndarray) -> dict[str, Estimate]:
        """Pairs share people, so intervals come from leaving out one person at a time."""
        absent = "no such pair has the bundle"
        by_person = {k: ratio(*self._person_sums(scores, k)) for k in ("within", "split_half")}
        sums, counts = self._person_sums(scores, "between")
        total, count = sums.sum(axis=0) / 2, counts.sum(axis=0) / 2
        between, between_without = ratio(total, count), ratio(total - sums, count - counts)
        found = {
            "within": mean_interval(by_person["within"], absent),
            "between": _jackknife(between, between_without, counts > 0, absent),
            "split_half": mean_interval(by_person["split_half"], absent),
        }
        top = np.inf if measure.endswith("_mm") else 1
        estimates = {f"{measure}_{kind}": each.within(0, top) for kind, each in found.items()}
        if measure in _CONTRASTED:
            own, has_own = np.nan_to_num(by_person["within"]), np.isfinite(by_person["within"])
            within_without = ratio(own.sum(axis=0) - own, has_own.sum(axis=0) - has_own)
            estimates[f"{measure}_within_minus_between"] = _jackknife(
                found["within"].estimate - between,
                within_without - between_without,
                has_own | (counts > 0),
                "needs repeats and two people",
            ).within(-1, 1)
        return estimates

    def _identification(self, scores: np.ndarray) -> dict[str, Estimate]:
        """Per scan: how often its repeat beats a stranger's scan, and whether it beats them all."""
        n_scans = len(self._cohort.scans)
        wins, best, chance = (np.full((n_scans, scores.shape[1]), np.nan) for _ in range(3))
        sides = pd.Series(np.r_[self._a, self._b])
        for scan, places in sides.groupby(sides).indices.items():
            pairs = places % len(self._a)
            own, others = (
                scores[pairs[self._kinds[kind][pairs]]] for kind in ("within", "between")
            )
            if len(own) and len(others):
                wins[scan] = finite_mean((1 + np.sign(own[:, None] - others)) / 2, axis=(0, 1))
                lead = np.fmax.reduce(own) - np.fmax.reduce(others)
                best[scan] = np.where(np.isnan(lead), np.nan, lead > 0)
                n_own, n_others = np.isfinite(own).sum(axis=0), np.isfinite(others).sum(axis=0)
                chance[scan] = np.where(np.isnan(lead), np.nan, ratio(n_own, n_own + n_others))
        rates = {
            "discriminability": wins,
            "identification_rate": best,
            "identification_chance": chance,
        }
        return {
            name: rate_interval(self._cohort.person_means(values), "needs repeats and two people")
            for name, values in rates.items()
        }


def _jackknife(
    estimate: np.ndarray, without_each: np.ndarray, involved: np.ndarray, note: str
) -> Estimate:
    n = involved.sum(axis=0)
    centre = finite_mean(np.where(involved, without_each, np.nan))
    squares = np.where(involved, (without_each - centre) ** 2, 0).sum(axis=0)
    return t_interval(estimate, np.sqrt(ratio(n - 1.0, n).clip(min=0) * squares), n, note)
