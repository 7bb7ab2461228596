"""The anatomy benchmark with other atlases, and on scans that had no part in any tuning."""

import numpy as np
import pandas as pd

from benchmarks.anatomy import count_found, scores, summary
from benchmarks.common import RESCAN, TWENTY, WORK, data, participant, show
from tractrel.derivatives.records import read_records
from tractrel.geometry.streamlines import Streamlines
from tractrel.io.files import link_file
from tractrel.io.streamlines.files import read_streamlines, write_streamlines

# The nearest of ENIGMA's bundles to each of the twenty, with {} for the side.
_ENIGMA = {
    "AF": "Association_ArcuateFasciculus{}",
    "C": "Association_Cingulum{}_FrontalParietal",
    "CST": "ProjectionBrainstem_CorticospinalTract{}",
    "FAT": "Association_FrontalAslantTract{}",
    "FPT": "ProjectionBrainstem_CorticopontineTract{}_Frontal",
    "ILF": "Association_InferiorLongitudinalFasciculus{}",
    "MdLF": "Association_MiddleLongitudinalFasciculus{}",
    "OR": "ProjectionBasalGanglia_OpticRadiation{}",
    "SLF": "Association_SuperiorLongitudinalFasciculus{}_2",
    "UF": "Association_UncinateFasciculus{}",
}
ENIGMA = {name: _ENIGMA[name[:-2]].format(name[-1]) for name in TWENTY}


def like_the_download() -> str:
    """HCP842 with the neighbours that our copy lacks, from ENIGMA, and both fornices as one."""
    folder, rng = WORK / "atlas-complete", np.random.default_rng(0)
    added = {
        "CC": ("enigma", "*CorpusCallosum*"),
        "CC_ForcepsMajor": ("enigma", "*ForcepsMajor*"),
        "CC_ForcepsMinor": ("enigma", "*ForcepsMinor*"),
        **{f"IFOF_{side}": ("enigma", f"*FrontoOccipitalFasciculus{side}*") for side in "LR"},
        "F_L_R": ("hcp842", "F_?.trk"),
    }
    for path in set(data("atlases/hcp842").iterdir()) - set(data("atlases/hcp842").glob("F_?.trk")):
        link_file(path, folder / path.name)
    for name, (atlas, pattern) in added.items():
        paths = sorted(data(f"atlases/{atlas}").glob(pattern))
        lines = Streamlines.concatenate(map(read_streamlines, paths))
        write_streamlines(folder / f"{name}.tck", lines[rng.permutation(len(lines))[:1500]])
    return str(folder)


shared, rows = f"--no-fill -w {RESCAN / 'logs/work'}", {}
runs = {
    "like the download": ("rescan", f"--atlas {like_the_download()}", None),
    "enigma": ("rescan", f"--atlas {data('atlases/enigma')}", ENIGMA),
    "two-mm": ("two-mm", "", None),
}
for number, (title, (scans, options, names)) in enumerate(runs.items()):
    out, own = WORK / f"atlases-{number}", list(names.values()) if names else TWENTY
    participant(data(scans), out, f"{shared} {options} --bundles {' '.join(own)}")
    records = read_records(out)
    rows[title] = {
        **summary(scores(records, "cleaned", names=names)),
        "found": count_found(records, own),
    }
show(pd.DataFrame(rows).T)
