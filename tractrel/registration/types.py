"""What a registration takes and gives."""

from dataclasses import dataclass

import numpy as np

from tractrel.geometry.volume import Volume
from tractrel.geometry.warp import Warp


@dataclass(frozen=True, eq=False)
class Template:
    """Images of a standard brain, on one grid."""

    t1w: Volume  # brain only
    anisotropy: Volume  # looks like an FA map
    mask: Volume


@dataclass(frozen=True, eq=False)
class Registration:
    """Both warps move points."""

    to_template: Warp
    to_native: Warp

    @classmethod
    def from_affine(cls, affine: np.ndarray) -> "Registration":
        return cls(Warp((affine,)), Warp((np.linalg.inv(affine),)))

    def then(self, other: "Registration") -> "Registration":
        return Registration(
            self.to_template.then(other.to_template), other.to_native.then(self.to_native)
        )
