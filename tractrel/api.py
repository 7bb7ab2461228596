"""The public Python functions. Streamlines are sequences of `(n, 3)` arrays in RAS+ millimetres."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from tractrel.errors import BadDataError, UsageError
from tractrel.geometry.nearest import StreamlineIndex
from tractrel.geometry.resampling import resample
from tractrel.geometry.streamlines import Streamlines
from tractrel.geometry.volume import Grid

if TYPE_CHECKING:
    import pandas as pd

_FARTHEST_MM = 5000


def load_streamlines(path: str | os.PathLike[str]) -> Sequence[np.ndarray]:
    """Read a TRK, TCK or TRX file, gzipped or not, or VTK or VTP if `vtk` is installed.

    The result also takes slices, arrays of indices and boolean masks.
    """
    from tractrel.io.streamlines.files import read_streamlines

    return read_streamlines(Path(path))


def save_streamlines(
    streamlines: Iterable[ArrayLike], path: str | os.PathLike[str], reference: Any = None
) -> None:
    """Write a TRK, TCK or TRX file, gzipped if its name ends in `.gz`.

    `reference` is a nibabel image, or the path of an image or of a TRK or TRX file. It fills
    the header of TRK and TRX files, and never changes the coordinates.
    """
    from tractrel.io import images
    from tractrel.io.streamlines import files as streamline_files

    grid = None
    if isinstance(reference, str | os.PathLike):
        if streamline_files.streamline_extension(Path(reference)):
            grid = streamline_files.read_reference_grid(Path(reference))
        else:
            grid = images.read_header(Path(reference)).grid
    elif reference is not None:
        grid = Grid(tuple(map(int, reference.shape[:3])), reference.affine)
    streamlines = Streamlines.of(streamlines)
    streamline_files.require_storable(Path(path), streamlines)
    streamline_files.write_streamlines(Path(path), streamlines, grid)


def nearest_streamlines(
    queries: Iterable[ArrayLike], references: Iterable[ArrayLike], max_distance: float | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """For each query, the index of its nearest reference and their MDF on 20 points, in mm.

    The search is exact. With no reference within `max_distance`, these are -1 and infinity.
    """
    if max_distance is not None and not max_distance >= 0:
        raise UsageError(f"max_distance is {max_distance}. Pass millimetres from 0 up, or None.")
    index = StreamlineIndex(resample(Streamlines.of(references)))
    limit = np.inf if max_distance is None else max_distance
    return index.nearest(resample(Streamlines.of(queries)), limit)


def fiberneat(
    streamlines: Iterable[ArrayLike],
    *,
    embedding: str = "tsne",
    rule: str = "adaptive",
    seed: int = 0,
) -> np.ndarray:
    """One boolean per streamline of a bundle: true for those that FiberNeat keeps.

    `embedding` is `tsne` or `umap`. `rule` is `adaptive`, or `paper` for the published constants.
    """
    from tractrel.steps.clean.science.fiberneat import clean_bundle

    rng = np.random.default_rng(seed)
    return clean_bundle(Streamlines.of(streamlines), rng, embedding=embedding, rule=rule).keep


def compare_bundles(a: Iterable[ArrayLike], b: Iterable[ArrayLike]) -> dict[str, float]:
    """The seven measures of `pairs.tsv` for two bundles in one space; NaN if undefined."""
    from tractrel.steps.measure.science.agreement import Footprint, agreement

    return agreement(*(Footprint(_in_millimetres(Streamlines.of(each))) for each in (a, b)))


def load_profiles(
    folder: str | os.PathLike[str],
    *,
    wide: bool = False,
    stage: str | None = None,
    bundles: str | Iterable[str] = (),
    scalars: str | Iterable[str] = (),
) -> "pd.DataFrame":
    """A study's profiles beside its people's variables, less what the group level excluded.

    `folder` is an output folder, or its `group-NAME`. There is a row for each scan, bundle, scalar
    and node, with the value in `mean`. With `wide`, there is a row for each scan and labeler, and
    columns such as `AF_L_fa_50`. `stage` is the tested one unless it is named, or `all`.
    The variables are all of the input's where that is at hand, and else those in the folder.
    A variable that has a column's name, such as `stage`, gets the ending `_person`.
    """
    from tractrel.group.load.loading import study_profiles

    bundles, scalars = ([own] if isinstance(own, str) else list(own) for own in (bundles, scalars))
    return study_profiles(Path(folder), stage, bundles, scalars, wide=wide)


def _in_millimetres(streamlines: Streamlines) -> Streamlines:
    farthest = np.abs(streamlines.bounds()).max() if len(streamlines.points) else 0
    if np.isfinite(farthest) and farthest > _FARTHEST_MM:
        raise BadDataError(
            f"A point lies {farthest:.3g} mm from the origin, which is in no head. "
            "Give coordinates in millimetres, and take out any wild point."
        )
    return streamlines
