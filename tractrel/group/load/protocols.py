"""Which scans were acquired and corrected alike enough to be compared as they are."""

from collections import Counter

import numpy as np
import pandas as pd

from tractrel.inputs.raw.earlier_correction import NOBODY
from tractrel.io.tables.tsv import MISSING
from tractrel.statistics.design import PROTOCOL

# The ratio up to which two values count as alike. With a kurtosis of 1, a tenth more of b = 1,000
# lowers MD by about 1%. Larger voxels lower FA at a bundle's edge, and fewer directions raise it
# through noise; a few lost volumes do neither.
_ALIKE_UP_TO = {"b_values": 1.1, "n_directions": 1.4, "voxel_mm": 1.1}
_ALIKE_UP_TO |= {"unwarped": 1, "corrected_by": 1}  # as 1 for no, and 2 for yes
_ALIKE_UP_TO |= {"phase_encoding": 1}  # numbered. It decides which way a distortion runs
_Acquisition = tuple[tuple[float, ...], ...]  # those six; empty where one is unknown


def protocols_of(scans: pd.DataFrame) -> pd.Series:
    """For rows of `scans.tsv`: `P1` for the commonest protocol, and so on.

    Within a protocol every two scans are alike, so that small steps cannot add up. What is
    unknown of a scan parts it from no other, unless it could then be of several protocols.
    """
    known = scans.reindex(columns=list(_ALIKE_UP_TO))
    codes = 1.0 + known["phase_encoding"].factorize(sort=True)[0]
    known["phase_encoding"] = np.where(known["unwarped"].eq(1) | (codes == 0), np.nan, codes)
    known["unwarped"] = 1 + known["unwarped"].astype(float)
    known["corrected_by"] = (2 - known["corrected_by"].eq(NOBODY)).where(
        known["corrected_by"].notna()
    )
    acquired = [tuple(map(_numbers, row)) for row in known.to_numpy(object)]
    counts, protocols = Counter(acquired), list[list[_Acquisition]]()
    for own in sorted(counts, key=lambda own: (own.count(()), -counts[own], own)):
        fitting = [each for each in protocols if all(_are_alike(own, other) for other in each)]
        as_known = [each for each in fitting if each[0].count(()) == own.count(())]
        if as_known or len(fitting) == 1:
            (as_known or fitting)[0].append(own)
        else:
            protocols.append([own])
    protocols.sort(key=lambda members: -sum(counts[own] for own in members))
    names = {own: f"P{place}" for place, members in enumerate(protocols, 1) for own in members}
    is_known = any(map(any, counts))
    return pd.Series([names[own] if is_known else None for own in acquired], scans.index, object)


def describe_protocols(scans: pd.DataFrame) -> str:
    """As in `P1: 3 scans, b = 1000, 30 directions, 2 x 2 x 2 mm; P2: ...`."""
    wording = {"b_values": "b = {}", "n_directions": "{} directions", "voxel_mm": "{} mm"}

    def described(own: pd.DataFrame) -> str:
        usual = [
            words.format(_text(value))
            for name, words in wording.items()
            if name in own
            for value in own[name].mode()[:1]
        ]
        known = own.reindex(columns=["unwarped", "corrected_by", "phase_encoding"])
        if known["corrected_by"].eq(NOBODY).any():
            usual.append("not corrected")
        elif known["unwarped"].notna().any():
            usual.append("unwarped" if known["unwarped"].eq(1).any() else "not unwarped")
        distorted = known["phase_encoding"][known["unwarped"].ne(1)]
        usual += [f"phase encoded {way}" for way in distorted.mode()[:1]]
        return ", ".join([f"{len(own)} scan{'s' if len(own) > 1 else ''}", *usual])

    return "; ".join(f"{name}: {described(own)}" for name, own in scans.groupby(PROTOCOL))


def _text(cell: object) -> str:
    return f"{cell:g}" if isinstance(cell, float) else str(cell)


def _numbers(cell: object) -> tuple[float, ...]:
    """A voxel's sides are sorted, since the slices' direction is not known for all."""
    if pd.isna(cell) or cell == MISSING:
        return ()
    return tuple(sorted(float(word) for word in _text(cell).split() if word != "x"))


def _are_alike(one: _Acquisition, other: _Acquisition) -> bool:
    return all(
        len(a) == len(b) and max(*np.divide(a, b), *np.divide(b, a)) <= most + 1e-6
        for a, b, most in zip(one, other, _ALIKE_UP_TO.values(), strict=True)
        if a and b
    )
