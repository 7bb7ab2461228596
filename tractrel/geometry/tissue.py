"""What the steps take for granted about a scan's size and tissue, in one place."""

from typing import NamedTuple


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


ADULT = Tissue()
