"""Whether a series has the two shells that a model beyond the tensor needs."""

import numpy as np

from tractrel.geometry.diffusion_series import MIN_DIRECTIONS, DiffusionSeries, nominal_b_values

_SLACK = 1.05  # scanners list a shell of 3,000 as up to 3,100
_LOWEST = 250.0  # s/mm²; below it, the flow of blood dims the signal too
_MOST_RATIO = 0.7  # of the two b-values. Nearer shells do not show how the decay bends


def volumes_up_to(table: DiffusionSeries, b_value: float) -> np.ndarray:
    """`(volumes,)`: those at b = 0, and the weighted ones up to about this, in s/mm²."""
    return table.is_b0 | (table.is_weighted & (table.b_values <= _SLACK * b_value))


def lacks_two_shells(table: DiffusionSeries, span: tuple[float, float], count: int) -> str | None:
    """In words, unless it has `count` directions with b in this span, and six well below those."""
    b_values, usable = table.b_values, volumes_up_to(table, span[1]) & table.is_weighted
    shells = nominal_b_values(b_values[table.is_weighted])
    if len(shells) == 1:
        return f"it needs two shells, and the series has one (b = {shells[0]})"
    for least in np.unique(b_values[usable & (_SLACK * b_values >= span[0])])[::-1]:
        if table.count_directions(usable & (b_values >= least)) >= count:
            lower = (_SLACK * b_values >= _LOWEST) & (b_values <= _MOST_RATIO * least)
            if table.count_directions(lower) >= MIN_DIRECTIONS:
                return None
            return (
                f"it needs {MIN_DIRECTIONS} directions in a lower shell too, with b from "
                f"{_LOWEST:.0f} to {_MOST_RATIO * least:.0f}"
            )
    return f"it needs {count} directions with b from {span[0]:.0f} to {span[1]:.0f}"
