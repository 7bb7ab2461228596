"""The full names of bundles, for the atlases whose abbreviations are known."""

import re
from collections.abc import Mapping
from typing import Any

# Those of HCP842 (Yeh et al. 2018), which the demo's atlas shares.
_ABBREVIATED = {
    "AC": "anterior commissure",
    "AF": "arcuate fasciculus",
    "AR": "acoustic radiation",
    "AST": "frontal aslant tract",
    "C": "cingulum",
    "CB": "cerebellar white matter",
    "CC": "corpus callosum",
    "CC_body": "body of the corpus callosum",
    "CC_ForcepsMajor": "forceps major",
    "CC_ForcepsMinor": "forceps minor",
    "CC_major": "forceps major",
    "CCMid": "body of the corpus callosum",
    "CG": "cingulum",
    "CNII": "optic nerve and tract",
    "CNIII": "oculomotor nerve",
    "CNIV": "trochlear nerve",
    "CNV": "trigeminal nerve",
    "CNVII": "facial nerve",
    "CNVIII": "vestibulocochlear nerve",
    "CNX": "vagus nerve",
    "CS": "corticostriatal pathway",
    "CST": "corticospinal tract",
    "CT": "corticothalamic pathway",
    "CTT": "central tegmental tract",
    "DLF": "dorsal longitudinal fasciculus",
    "EMC": "extreme capsule",
    "F": "fornix",
    "F_L_R": "fornix",
    "FAT": "frontal aslant tract",
    "FPT": "frontopontine tract",
    "ICP": "inferior cerebellar peduncle",
    "IFOF": "inferior fronto-occipital fasciculus",
    "ILF": "inferior longitudinal fasciculus",
    "LL": "lateral lemniscus",
    "MCP": "middle cerebellar peduncle",
    "MdLF": "middle longitudinal fasciculus",
    "ML": "medial lemniscus",
    "MLF": "medial longitudinal fasciculus",
    "OPT": "occipitopontine tract",
    "OR": "optic radiation",
    "PC": "posterior commissure",
    "PPT": "parietopontine tract",
    "RST": "rubrospinal tract",
    "SCP": "superior cerebellar peduncle",
    "SLF": "superior longitudinal fasciculus",
    "STT": "spinothalamic tract",
    "TPT": "temporopontine tract",
    "UF": "uncinate fasciculus",
    "V": "vermis",
    "VOF": "vertical occipital fasciculus",
}
_SIDES = {"L": "left ", "R": "right "}
_SPELT_OUT = r"(?:Association|Commissure|Projection[A-Za-z]+)_(.+)"  # as in ENIGMA's atlas


def full_names(bundles: Mapping[str, Mapping[str, Any]]) -> dict[str, str | None]:
    """For a record's bundles. An atlas that has other abbreviations may mean these otherwise."""
    found = {name: _full_name(name) for name in bundles}
    of_atlas = [
        name for name, own in bundles.items() if not (own.get("FromCohort") or "Definition" in own)
    ]
    is_known = all(found[name] for name in of_atlas)
    return {
        name: own["AnatomicalName"] or (found[name] if is_known and name in of_atlas else None)
        for name, own in bundles.items()
    }


def _full_name(name: str) -> str | None:
    stem, _, side = name.rpartition("_")
    if name in _ABBREVIATED:
        return _ABBREVIATED[name]
    if side in _SIDES and stem in _ABBREVIATED:
        return _SIDES[side] + _ABBREVIATED[stem]
    if not (spelt := re.fullmatch(_SPELT_OUT, name)):
        return None
    parts = [re.findall(r"[A-Z][a-z]*|\d+", part) for part in spelt[1].split("_")]
    side = "".join(_SIDES.get(word, "") for words in parts for word in words)
    return (
        side + ", ".join(" ".join(w for w in words if w not in _SIDES) for words in parts).lower()
    )
