"""One weight for each streamline of a tractogram, as MRtrix3's tcksift2 writes them."""

import re
from pathlib import Path

import numpy as np

from tractrel.errors import BadDataError
from tractrel.io.files import open_binary, read_text, reading
from tractrel.io.mrtrix_header import read_mrtrix_header
from tractrel.io.remembering import until_files_change
from tractrel.io.streamlines.files import read_blocks, streamline_format


@until_files_change
def read_streamline_weights(path: Path) -> np.ndarray:
    """`(streamlines,)` float32, from one row or one column. A line that starts with # is none."""
    text = re.sub(r"(?m)^#.*", "", read_text(path)).translate(str.maketrans(",;", "  ")).strip()
    with reading(path, "streamline weights"):
        weights = np.loadtxt(text.splitlines(), np.float32, ndmin=1) if text else np.empty(0)
    if weights.ndim > 1 or not (np.isfinite(weights) & (weights >= 0)).all() or not weights.any():
        raise BadDataError(
            f"{path}: must be one row or column of numbers, none negative and not all zero."
        )
    return weights


def require_one_each(weights: Path, tractogram: Path) -> None:
    """Raise unless the weights can be those of this tractogram."""
    n_weights = len(read_streamline_weights(weights))
    if streamline_format(tractogram) == "tck":  # spares reading ten million streamlines
        with reading(tractogram, "TCK"), open_binary(tractogram) as stream:
            promised = read_mrtrix_header(stream, "mrtrix tracks").get("count", [""])[0]
        if promised.lstrip("0") == str(n_weights):
            return
    if (count := sum(map(len, read_blocks(tractogram)))) != n_weights:
        raise BadDataError(
            f"{weights}: has {n_weights:,} weights, but {tractogram.name} has {count:,} "
            "streamlines. Run tcksift2 on that tractogram."
        )
