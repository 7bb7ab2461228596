"""Which cortical parcels and lobes a bundle connects."""

import numpy as np

from tractrel.geometry.parcels import Visits

# Desikan-Killiany parcels by FreeSurfer's number, less 1000 (left) or 2000 (right).
_PARCELS_BY_LOBE = {
    "frontal": {
        3: "caudalmiddlefrontal", 12: "lateralorbitofrontal", 14: "medialorbitofrontal",
        17: "paracentral", 18: "parsopercularis", 19: "parsorbitalis", 20: "parstriangularis",
        24: "precentral", 27: "rostralmiddlefrontal", 28: "superiorfrontal", 32: "frontalpole",
    },
    "parietal": {
        8: "inferiorparietal", 22: "postcentral", 25: "precuneus", 29: "superiorparietal",
        31: "supramarginal",
    },
    "temporal": {
        1: "bankssts", 6: "entorhinal", 7: "fusiform", 9: "inferiortemporal", 15: "middletemporal",
        16: "parahippocampal", 30: "superiortemporal", 33: "temporalpole", 34: "transversetemporal",
    },
    "occipital": {5: "cuneus", 11: "lateraloccipital", 13: "lingual", 21: "pericalcarine"},
    "cingulate": {
        2: "caudalanteriorcingulate", 10: "isthmuscingulate", 23: "posteriorcingulate",
        26: "rostralanteriorcingulate",
    },
    "insula": {35: "insula"},
}  # fmt: skip
_PARCELS = {
    offset + number: (f"{side}-{name}", f"{side}-{lobe}")
    for offset, side in ((1000, "lh"), (2000, "rh"))
    for lobe, parcels in _PARCELS_BY_LOBE.items()
    for number, name in parcels.items()
}
CONNECTION_COLUMNS = ["parcel_a", "parcel_b", "lobe_a", "lobe_b", "streamline_count"]


def main_connection(visits: Visits) -> tuple[str, str, str | None, str | None, int] | None:
    """The parcels that most streamlines join, as CONNECTION_COLUMNS. None in the cerebellum."""
    joining = np.sort(visits.ends[visits.ends.all(axis=1)], axis=1)
    if not len(joining) or visits.in_cerebellum.mean() > 0.5:
        return None
    pairs, counts = np.unique(joining, axis=0, return_counts=True)
    named = (_PARCELS.get(number, (str(number), None)) for number in pairs[counts.argmax()])
    a, b = sorted(named, key=lambda parcel: (parcel[1] or "", parcel[0]))
    return a[0], b[0], a[1], b[1], int(counts.max())
