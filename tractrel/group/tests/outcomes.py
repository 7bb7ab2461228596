"""What is tested: the chosen bundles, scalars, measures and nodes, or their asymmetry."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from tractrel.derivatives.analysis import Analysis
from tractrel.errors import UsageError
from tractrel.geometry.sides import right_names
from tractrel.group.tests.opposed_sides import with_sides_aligned
from tractrel.runtime.progress import log, some_of
from tractrel.statistics.cohort import Profiles, ratio, row_index
from tractrel.trust import Check, Consequence

NO_LESION_MASK = Check("no_lesion_mask", Consequence.UNUSABLE)
LESION_MEASURES = ("disconnection", "lesion_overlap")


@dataclass(frozen=True, eq=False)
class Outcomes:
    profiles: Profiles
    means: Profiles  # of one node, and also of the measures that have no profile
    pairs: dict[str, tuple[str, str]] = field(default_factory=dict)  # each name's two sides


def chosen_keys(keys: pd.DataFrame, analysis: Analysis) -> pd.DataFrame:
    for column, names in (("bundle", analysis.bundles), ("scalar", analysis.scalars)):
        require_known(column, names, keys[column].unique())
        keys = keys[keys[column].isin(names)] if names else keys
    return keys


def require_known(kind: str, names: Iterable[str], known: Iterable[str]) -> None:
    known = list(known)
    if unknown := [name for name in names if name not in known]:
        raise UsageError(
            f"There is no {kind} {unknown[0]}. For --{kind}s, use: {', '.join(known[:80])}."
        )


def require_nodes(analysis: Analysis, nodes: np.ndarray) -> None:
    if analysis.nodes and not (np.isin(analysis.nodes, nodes).all()):
        raise UsageError(f"The nodes run from {nodes[0]} to {nodes[-1]}. Change --nodes.")


def chosen_outcomes(
    profiles: Profiles, keys: pd.DataFrame, measures: Mapping[str, np.ndarray], analysis: Analysis
) -> Outcomes:
    """All of one stage. `measures` are `(scans, keys)`, and are tested only if they are named."""
    scalars, bundles = list(profiles.keys["scalar"].unique()), list(keys["bundle"].unique())
    require_known("scalar", analysis.scalars, dict.fromkeys([*scalars, *measures]))
    require_known("bundle", analysis.bundles, bundles)
    require_nodes(analysis, profiles.nodes)
    chosen, pairs = set(analysis.bundles or bundles), {}
    if analysis.asymmetry:
        pairs = paired_bundles(bundles, chosen)
        chosen = {side for sides in pairs.values() for side in sides}
    wanted = profiles.keys["scalar"].isin(analysis.scalars or scalars)
    profiles = profiles.select(np.flatnonzero(wanted & profiles.keys["bundle"].isin(chosen)))
    profiles, doubtful = with_sides_aligned(profiles, pairs)
    if analysis.nodes:
        profiles = profiles.between(*analysis.nodes)
    rows = np.flatnonzero(keys["bundle"].isin(chosen))
    means = profiles.averaged()
    for name in (name for name in analysis.scalars if name not in scalars):
        means = means.beside(keys.iloc[rows].assign(scalar=name), measures[name][:, rows])
        if name in LESION_MEASURES and (n := np.isnan(measures[name]).all(axis=1).sum()):
            NO_LESION_MASK.report(
                f"{n} scans have no lesion mask, and are left out of the test of {name}."
            )
    if not pairs:
        return Outcomes(profiles, means)
    profiles, means = _asymmetry(profiles, pairs), _asymmetry(means, pairs)
    profiles.mean[:, profiles.keys["bundle"].isin(doubtful)] = np.nan
    if analysis.nodes:  # the mean of a stretch depends on the end that it is counted from
        has_nodes = means.keys["scalar"].isin(scalars)
        means.mean[:, has_nodes & means.keys["bundle"].isin(doubtful)] = np.nan
    return Outcomes(profiles, means, pairs)


def paired_bundles(names: Iterable[str], chosen: Iterable[str]) -> dict[str, tuple[str, str]]:
    """The pairs of which either side is `chosen`."""
    names, chosen, pairs = list(names), set(chosen), {}
    for left in names:
        for right in right_names(left):
            if right in names and chosen & {left, right}:
                pairs[f"{left} - {right}"] = (left, right)
    if not pairs:
        raise UsageError(
            "--asymmetry finds no pair of bundles. Their names must differ only in the side, as "
            "AF_L and AF_R do, or Left Arcuate and Right Arcuate."
        )
    if alone := sorted(chosen - {side for sides in pairs.values() for side in sides}):
        log.info("These bundles have no other side, and are not tested: %s.", some_of(alone, 10))
    return pairs


def _asymmetry(profiles: Profiles, pairs: Mapping[str, tuple[str, str]]) -> Profiles:
    keys = profiles.keys.astype(object)
    other_side = keys["bundle"].map(dict(pairs.values()))
    rights = row_index(keys, keys.assign(bundle=other_side.fillna("")))
    left, right = profiles.select(np.flatnonzero(rights >= 0)), profiles.select(rights[rights >= 0])
    names = left.keys["bundle"].map({sides[0]: name for name, sides in pairs.items()})
    values = ratio(left.mean - right.mean, left.mean + right.mean)
    found = Profiles.of_values(left.keys.assign(bundle=names), profiles.nodes, values)
    if left.spread is None or right.spread is None:
        return found
    return replace(found, spread=(left.spread + right.spread) / 2)
