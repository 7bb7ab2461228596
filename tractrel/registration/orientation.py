"""Whether a scan's header has its axes wrong, which no search over poses can undo."""

import numpy as np

from tractrel.geometry.volume import Volume
from tractrel.geometry.warp import Warp
from tractrel.registration.images import affine_to_template
from tractrel.registration.quality import judge_registration
from tractrel.registration.types import Template

# Upside down or back to front, a real brain has scored up to 0.50, and a simulated one higher.
_SURE_SCORE = 0.6
_EXCHANGED = "with its vertical and its front-to-back axis exchanged"
# Left and right are missing, since the template cannot tell them apart.
_WRONG_AXES = (
    ("upside down", np.diag([1, 1, -1, 1])),
    ("back to front", np.diag([1, -1, 1, 1])),
    ("upside down and back to front", np.diag([1, -1, -1, 1])),
    *((_EXCHANGED, np.diag([1, y, z, 1])[[0, 2, 1, 3]]) for y in (1, -1) for z in (1, -1)),
)


def wrong_orientation(
    anisotropy: Volume, score: float, template: Template, rng: np.random.Generator
) -> str | None:
    """How the scan lies, if a mere affine with other axes beats its registration's `score`."""
    if score >= _SURE_SCORE:
        return None

    def score_with(axes: np.ndarray) -> float:
        image = Volume(anisotropy.data, axes @ anisotropy.affine)
        to_native = Warp((np.linalg.inv(affine_to_template(image, template, rng)),))
        quality = judge_registration(image, to_native, template)
        return 0 if quality.failed else quality.score

    best, words = max((score_with(axes), words) for words, axes in _WRONG_AXES)
    return words if best > score else None
