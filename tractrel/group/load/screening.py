"""Values that must not reach a model: codes, impossible ones, and those in another unit."""

from collections.abc import Collection, Mapping

import numpy as np
import pandas as pd

from tractrel.errors import BadDataError
from tractrel.inputs.checks.science.values import ANISOTROPIES, DIFFUSIVITIES, FRACTIONS, is_one_of
from tractrel.io.tables.missing_codes import is_code
from tractrel.runtime.progress import some_of
from tractrel.statistics.cohort import Cohort, Profiles
from tractrel.trust import Check, Consequence

IMPOSSIBLE_VALUES = Check("impossible_profile_values", Consequence.UNUSABLE)
MIXED_UNITS = Check("mixed_units", Consequence.UNUSABLE)  # refused if the scalar is to be tested
UNIT_GAP = 30  # no tissue differs this much from another, and units differ by 100 or more
_SAME_UNIT = 4
_MAX_DIFFUSIVITY = 10  # times the typical one; free water has four times that of white matter


def screen_profiles(
    cohort: Cohort, profiles: Profiles, tested: Collection[str]
) -> dict[str, float]:
    """Make such values missing, and say so. Gives each usable scalar's typical value."""
    typical = {}
    for name, rows in profiles.keys.groupby("scalar", sort=False).indices.items():
        values = profiles.mean[:, rows]
        _remove(values, name, cohort, "the codes", is_code(values))
        _remove(values, name, cohort, "infinite values", np.isinf(values))
        flat = (np.nan_to_num(values) == 0).all(axis=2, keepdims=True) & (values == 0)
        _remove(values, name, cohort, "profiles that are zero throughout", flat)
        by_scan = pd.DataFrame(values.reshape(len(values), -1)[:, ::7]).median(axis=1).to_numpy()
        if mixed := mixed_units(dict(zip(scan_names(cohort), by_scan, strict=True))):
            if not tested or name in tested:
                raise BadDataError(
                    f"{name} is not in one unit: {mixed}. Convert the maps or tables, or leave "
                    "out those scans with --exclude, or this scalar with --scalars."
                )
            MIXED_UNITS.report(f"{name} is left out, since it is not in one unit: {mixed}.")
            values[:] = np.nan
        elif np.isfinite(by_scan).any():
            typical[name] = float(np.nanmedian(by_scan))
            is_impossible = _impossible(name, values, typical[name])
            _remove(values, name, cohort, "the impossible values", is_impossible)
        profiles.mean[:, rows] = values
    return typical


def scan_names(cohort: Cohort) -> list[str]:
    labels = cohort.scans[["participant_id", "session_id", "run"]].to_numpy()
    return [" ".join(label for label in row if label != "n/a") for row in labels]


def mixed_units(typical: Mapping[str, float]) -> str | None:
    """From each source's typical value. A measure that really spans so much has no such gap."""
    sizes = pd.Series(typical, dtype=float).abs().replace(0, np.nan).dropna().sort_values()
    steps = sizes.to_numpy()[1:] / sizes.to_numpy()[:-1]
    if not (steps > UNIT_GAP).any() or ((steps > _SAME_UNIT) & (steps <= UNIT_GAP)).any():
        return None
    sides = (sizes.iloc[: steps.argmax() + 1], sizes.iloc[steps.argmax() + 1 :])
    return ", but ".join(f"about {side.median():.2g} in {some_of(side.index)}" for side in sides)


def _impossible(name: str, values: np.ndarray, typical: float) -> np.ndarray:
    if is_one_of(name, DIFFUSIVITIES) and typical > 0:
        return (values <= 0) | (values > _MAX_DIFFUSIVITY * typical)
    if is_one_of(name, FRACTIONS) and 0 < typical <= 1:
        return (values < 0) | (values > 1) | ((values == 0) & is_one_of(name, ANISOTROPIES))
    return np.zeros(values.shape, bool)


def _remove(values: np.ndarray, name: str, cohort: Cohort, what: str, where: np.ndarray) -> None:
    if where.any():
        people = cohort.scans["participant_id"][where.any(axis=(1, 2))].unique()
        found = some_of([f"{value:g}" for value in np.unique(values[where])])
        IMPOSSIBLE_VALUES.report(
            f"{name}: {what} ({found}) are treated as missing, "
            f"at {where.sum()} nodes of {some_of(people)}."
        )
        values[where] = np.nan
