"""Bundles in the folders and under the names that other tools give them, written by nibabel."""

import gzip
import json

import nibabel as nib
import numpy as np
from trx.trx_file_memmap import TrxFile
from trx.trx_file_memmap import save as save_trx

LAYOUTS = ("tractseg", "autotrack", "sfpediatric", "pyafq", "pyafqtrx", "recobundles")
# HCP842's names in TractSeg, DSI Studio and pyAFQ. `{}` is the side.
_NAMES = {
    "AF": ("AF", "AssociationArcuateFasciculus{}", "Arcuate"),
    "C": ("CG", "AssociationCingulum{}", "Cingulum Cingulate"),
    "CST": ("CST", "ProjectionBrainstemCorticospinalTract{}", "Corticospinal"),
    "FAT": ("FAT", "AssociationFrontalAslantTract{}", "Frontal Aslant"),
    "FPT": ("FPT", "ProjectionBrainstemCorticopontineTract{}Frontal", "Frontopontine"),
    "ILF": ("ILF", "AssociationInferiorLongitudinalFasciculus{}", "Inferior Longitudinal"),
    "MdLF": ("MLF", "AssociationMiddleLongitudinalFasciculus{}", "Middle Longitudinal"),
    "OR": ("OR", "ProjectionBasalGangliaOpticRadiation{}", "Optic Radiation"),
    "SLF": ("SLF", "AssociationSuperiorLongitudinalFasciculus{}", "Superior Longitudinal"),
    "UF": ("UF", "AssociationUncinateFasciculus{}", "Uncinate"),
}
_SIDES = {"L": "left", "R": "right"}


def write_layout(root, layout, scan, bundles, grid):
    """`scan` is a stem such as `sub-01_ses-1`, and `bundles` go by HCP842's names."""
    folder = root.joinpath(*scan.split("_"))
    together = {}
    for name, lines in bundles.items():
        stem, letter = name.split("_")
        (short, studio, spelt), side = _NAMES[stem], _SIDES[letter]
        together[f"{side.title()} {spelt}"] = list(lines)
        paths = {
            "tractseg": f"TOM_trackings/{short}_{side}.tck",
            "autotrack": f"dwi/{scan}_model-gqi_bundle-{studio.format(letter)}_streamlines.tck.gz",
            "sfpediatric": f"dwi/{scan}_tract-{spelt.replace(' ', '')}_hemi-{side}"
            "_track-pft_tractogram.trk",
            "recobundles": f"org_bundles/streamlines_moved_{name}__labels__recognized_orig.trk",
        }
        if layout in paths:
            save(folder / paths[layout], list(lines), grid)
    if layout.startswith("pyafq"):
        _save_together(folder / f"dwi/{scan}_desc-bundles_tractography", together, grid, layout)


def save(path, lines, grid, **per_streamline):
    path.parent.mkdir(parents=True, exist_ok=True)
    tractogram = nib.streamlines.Tractogram(lines, per_streamline, affine_to_rasmm=np.eye(4))
    header = {
        "dimensions": grid.shape,
        "voxel_sizes": grid.voxel_mm,
        "voxel_to_rasmm": grid.affine,
        "voxel_order": "".join(nib.aff2axcodes(grid.affine)),
    }
    plain = path.with_suffix("") if path.suffix == ".gz" else path
    nib.streamlines.save(tractogram, str(plain), header=header if plain.suffix == ".trk" else None)
    if plain != path:
        path.write_bytes(gzip.compress(plain.read_bytes(), 1))
        plain.unlink()


def _save_together(stem, bundles, grid, layout):
    ids = np.repeat(1 + np.arange(len(bundles)), [len(each) for each in bundles.values()])
    lines, trk = [line for each in bundles.values() for line in each], stem.with_suffix(".trk")
    save(trk, lines, grid, bundle=ids[:, None].astype("f4"))
    numbers = {name: place for place, name in enumerate(bundles, 1)}
    if layout == "pyafq":
        stem.with_suffix(".json").write_text(json.dumps({"bundle_ids": numbers}))
        return
    trx = TrxFile.from_tractogram(
        nib.streamlines.Tractogram(lines, affine_to_rasmm=np.eye(4)), reference=str(trk)
    )
    trx.groups = {
        name: np.flatnonzero(ids == number).astype("u4")
        for name, number in numbers.items()
        if number in ids
    }
    save_trx(trx, str(stem.with_suffix(".trx")))
    trx.close()
    trk.unlink()
