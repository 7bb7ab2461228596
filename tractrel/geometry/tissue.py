"""What the steps take for granted about a scan's size and tissue, in one place."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from tractrel.geometry.volume import Volume

# A little below the least that adults' scans have shown, so that adults share one set of values.
_ADULT_BREADTH_MM = 32.5
_ADULT_HIGH_FA = 0.47
_LEAST_SHARE = 0.5
_FEWEST_VOXELS = 5000  # a phantom or a few slices tell nothing of age


class Tissue(NamedTuple):
    """The defaults suit an adult. Kernels get these as arguments, so none is compiled in."""

    stop_fa: float = 0.12  # tracking stops below it
    seed_fa: float = 0.25  # whole-brain tracking starts above it
    corridor_seed_fa: float = 0.2
    fill_fa: float = 0.1  # white matter, for generated streamlines (Dumais et al. 2023)
    coherent_fa: float = 0.3  # above it, neighbouring voxels' fibres should join up
    max_fibre_fa: float = 0.95  # anything higher is noise
    max_isotropic_fa: float = 0.2
    rim_mm: float = 12.0  # the brain's rim has high FA from noise and motion
    tracked_length_mm: tuple[float, float] = (20.0, 250.0)
    generated_length_mm: tuple[float, float] = (20.0, 220.0)  # Dumais et al. 2023
    least_size: float = 0.7  # of a length in the scan, as a share of that in the template
    size: float = 1.0  # of the brain, as a share of a small adult's; steps follow it
    maturity: float = 1.0  # of its FA, as a share of a low adult one

    @classmethod
    def of(cls, fa: Volume) -> "Tissue":
        """Lengths follow a brain that is smaller than an adult's, and FA one that is less ripe."""
        brain = np.nan_to_num(fa.data) > 0
        core = ndimage.binary_erosion(brain, iterations=2)
        if core.sum() < _FEWEST_VOXELS:
            return ADULT
        shares = (
            breadth_mm(fa.with_data(brain)) / _ADULT_BREADTH_MM,
            np.percentile(fa.data[core], 95) / _ADULT_HIGH_FA,
        )
        return cls.scaled(*(round(float(np.clip(each, _LEAST_SHARE, 1)), 2) for each in shares))

    @classmethod
    def scaled(cls, size: float, maturity: float) -> "Tissue":
        """An adult's lengths times `size`, and its FA cut-offs times `maturity`."""

        def resized(limits: tuple[float, float]) -> tuple[float, float]:
            return round(size * limits[0], 1), round(size * limits[1], 1)

        return cls(
            stop_fa=round(maturity * ADULT.stop_fa, 4),
            seed_fa=round(maturity * ADULT.seed_fa, 4),
            corridor_seed_fa=maturity * ADULT.corridor_seed_fa,
            fill_fa=maturity * ADULT.fill_fa,
            coherent_fa=maturity * ADULT.coherent_fa,
            max_isotropic_fa=maturity * ADULT.max_isotropic_fa,
            rim_mm=size * ADULT.rim_mm,
            tracked_length_mm=resized(ADULT.tracked_length_mm),
            generated_length_mm=resized(ADULT.generated_length_mm),
            least_size=size * ADULT.least_size,
            size=size,
            maturity=maturity,
        )


ADULT = Tissue()


def breadth_mm(image: Volume) -> float:
    """The spread of its brightness along its two longest axes, which a thin slab shows too."""
    bright = image.data > 0
    spread = np.cov(image.points_where(bright).T, aweights=image.data[bright])
    return float(np.prod(np.linalg.eigvalsh(spread)[1:]) ** 0.25)
