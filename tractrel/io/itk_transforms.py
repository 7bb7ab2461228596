"""ITK's transforms, as ANTs reads and writes them.

A file holds a map of points in LPS, and applies its last transform first. BIDS names it after
the way it moves images, which is the opposite way: `from-A_to-B` takes points of B to A.
"""

from pathlib import Path

import h5py
import numpy as np
from scipy.io import loadmat
from scipy.io.matlab import MatReadError
from scipy.spatial.transform import Rotation

from tractrel.geometry.volume import Volume
from tractrel.geometry.warp import RAS_LPS, Warp, affine_from_itk
from tractrel.io.files import atomic_path, reading
from tractrel.io.images import read_volume

_AFFINE_KINDS = ("AffineTransform", "MatrixOffsetTransformBase")
_FLIP = np.diag(RAS_LPS)[:3].astype(np.float32)


def write_warp(path: Path, warp: Warp) -> None:
    """As a composite `.h5` in LPS, from a warp of points in RAS+ millimetres."""
    with atomic_path(path) as draft, h5py.File(draft, "w") as file:

        def add(index: int, kind: str) -> h5py.Group:
            group = file.create_group(f"TransformGroup/{index}")
            group.create_dataset(
                "TransformType", data=[f"{kind}_float_3_3"], dtype=h5py.string_dtype("ascii")
            )
            return group

        add(0, "CompositeTransform")
        for index, step in enumerate(reversed(warp.steps or (np.eye(4),)), start=1):
            if isinstance(step, Volume):
                group = add(index, "DisplacementFieldTransform")
                lps, spacing = (RAS_LPS @ step.affine)[:3], step.grid.voxel_mm
                fixed = np.r_[step.grid.shape, lps[:, 3], spacing, (lps[:, :3] / spacing).ravel()]
                parameters = (step.data * _FLIP).transpose(2, 1, 0, 3).ravel()
            else:
                group = add(index, "AffineTransform")
                lps = (RAS_LPS @ step @ RAS_LPS)[:3]
                fixed, parameters = np.zeros(3), np.r_[lps[:, :3].ravel(), lps[:, 3]]
            group["TransformFixedParameters"] = fixed
            group["TransformParameters"] = parameters.astype(np.float32)


def read_warp(path: Path) -> Warp:
    """A composite (`.h5`), or ANTs' affine (`.mat`) or displacement field (NIfTI) alone."""
    if path.suffix == ".mat":
        with reading(path, "an ANTs affine", MatReadError):
            content = loadmat(path)
            names = [name for name in content if "Transform" in name]
            if not names:
                raise ValueError("it holds no ITK transform")
            kind, parameters = names[0].split("_")[0], content[names[0]].ravel()
            return Warp((_step(kind, parameters, content["fixed"].ravel()),))
    if path.suffix != ".h5":
        field = read_volume(path, ndim=5)
        with reading(path, "an ANTs displacement field"):
            return Warp((field.with_data(field.data.reshape(*field.grid.shape, 3) * _FLIP),))
    with reading(path, "an ITK transform"), h5py.File(path, "r") as file:
        groups = file["TransformGroup"]
        steps = (_read_step(groups[key]) for key in sorted(groups, key=int, reverse=True))
        return Warp(tuple(step for step in steps if step is not None))


def _read_step(group: h5py.Group) -> np.ndarray | Volume | None:
    kind = group["TransformType"][0].decode().split("_")[0]
    if kind == "CompositeTransform":
        return None
    fixed, parameters = (
        # Older ITK releases misspelt these names.
        group.get(f"Transform{name}", group.get(f"Tranform{name}"))[:]
        for name in ("FixedParameters", "Parameters")
    )
    return _step(kind, parameters, fixed)


def _step(kind: str, parameters: np.ndarray, fixed: np.ndarray) -> np.ndarray | Volume:
    if kind in _AFFINE_KINDS:
        return affine_from_itk(parameters, fixed)
    if kind == "Euler3DTransform":
        order = "xyz" if fixed[3:].any() else "yxz"
        rotation = Rotation.from_euler(order, [parameters["xyz".index(axis)] for axis in order])
        return affine_from_itk(np.r_[rotation.as_matrix().ravel(), parameters[3:]], fixed[:3])
    if kind == "DisplacementFieldTransform":
        lps = np.eye(4)
        lps[:3, :3], lps[:3, 3] = fixed[9:].reshape(3, 3) * fixed[6:9], fixed[3:6]
        field = parameters.reshape(*fixed[2::-1].astype(int), 3).transpose(2, 1, 0, 3)
        return Volume(np.ascontiguousarray(field * _FLIP, np.float32), RAS_LPS @ lps)
    raise ValueError(f"it holds a {kind}, and only affines and displacement fields are supported")
