"""Undoing the push of a tumour or of large ventricles.

A warp that is supple enough to follow such a push also chases every difference between FA and the
template. So the push has a model with one number to fit: the void shrinks, and the tissue around
flows in as an incompressible fluid would. Ventricles shrink to a normal volume, and any other
void while FA's match gains. A stroke's cavity has pushed nothing, so it is left as it is.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import fft

from tractrel.geometry.morphology import grown, volume_ml
from tractrel.geometry.volume import Grid, Volume
from tractrel.geometry.warp import Warp
from tractrel.steps.register.science.types import Registration
from tractrel.steps.register.science.voids import Void

_SHRINKAGE = 0.3  # the logarithm of the void's volume falls by this at each step
_MOST_STEPS = 12
_BLUR_MM = 2.0
_SURROUND_MM = 20.0  # the match is judged so far from the void
_LEAST_GAIN = 0.015  # in correlation
_KEPT_GAIN = 0.5  # of the best, for a mass to go on shrinking
_PATIENCE = 2  # steps without a gain


@dataclass(frozen=True, eq=False)
class _Flow:
    """Displacements to where the tissue has flowed, and back to where it came from."""

    forth: Volume
    back: Volume

    @classmethod
    def at_rest(cls, grid: Grid) -> Self:
        still = Volume(np.zeros((*grid.shape, 3), np.float32), grid.affine)
        return cls(still, still)

    def then(self, step: Volume) -> "_Flow":
        points, shape = step.grid.centres(), step.data.shape
        # Half a step ahead, so that the two ways stay each other's inverse.
        ahead = points + self.forth.data.reshape(-1, 3)
        forth = step.sample(ahead + step.sample(ahead, None) / 2, None)
        behind = -step.sample(points - step.data.reshape(-1, 3) / 2, None)
        back = behind + self.back.sample(points + behind, None)
        return _Flow(
            step.with_data(self.forth.data + forth.reshape(shape)),
            step.with_data(back.reshape(shape)),
        )


def deflate_ventricles(ventricles: Volume, share: float, brain: Volume) -> Registration:
    """The flow that shrinks them to this share of their volume."""
    rest = shares = ventricles.with_data(ventricles.data.astype(np.float32))
    flow, wanted_ml = _Flow.at_rest(brain.grid), share * volume_ml(shares)
    for _ in range(_MOST_STEPS):
        steps_left = np.log(max(volume_ml(rest) / wanted_ml, 1)) / _SHRINKAGE
        flow = flow.then(_inflow(rest.with_data(min(steps_left, 1) * rest.data), brain))
        if steps_left <= 1:
            break
        rest = Warp((flow.back,)).pull(shares, brain.grid)
    return Registration(Warp((flow.forth,)), Warp((flow.back,)))


def deflate_all(
    voids: Sequence[Void],
    fa: Volume,
    brain: Volume,
    template: Volume,
    lesion: np.ndarray,
    flow: Registration,
) -> tuple[Registration, np.ndarray]:
    """That `flow` and then each void's, and where the lesion or a void that pushed nothing lies."""
    left = lesion.copy()
    ignored = fa.with_data(np.any([lesion, *(void.mask.data for void in voids)], axis=0))

    def now(mask: Volume) -> Volume:
        return mask.with_data(flow.to_native.pull(mask, fa.grid).data > 0.5)

    for void in voids:
        flowed = flow.to_native.pull(fa, fa.grid)
        own = void._replace(mask=now(void.mask))
        found, gain = _deflate(own, flowed, brain, template, now(ignored).data)
        if gain >= _LEAST_GAIN:
            flow = flow.then(found)
        # With a small gain it is a ventricle, which the stiff warp can follow.
        elif gain == 0 and void.may_be_lesion:
            left |= void.mask.data
    return flow, left


def _deflate(
    void: Void, fa: Volume, brain: Volume, template: Volume, ignored: np.ndarray
) -> tuple[Registration, float]:
    """The flow that best matches `fa` with `template`, and its gain. All are on one grid."""
    around = grown(void.mask, _SURROUND_MM).data & brain.data & ~void.mask.data & ~ignored
    points, values = fa.points_where(around), fa.data[around]

    def match(flow: _Flow) -> float:
        wanted = template.sample(points + flow.forth.data[around], 0)
        return float(np.corrcoef(values, wanted)[0, 1]) if values.std() * wanted.std() else 0.0

    if len(values) < 100:
        return Registration(Warp(), Warp()), 0.0
    shares, flows = fa.with_data(void.mask.data.astype(np.float32)), [_Flow.at_rest(fa.grid)]
    matches = [match(flows[0])]

    def chosen() -> int:
        gains = np.array(matches) - matches[0]
        if gains.max() < _LEAST_GAIN or not void.is_mass:
            return int(gains.argmax())
        # The last steps move too little tissue to be judged, and a mass was not there before.
        return int(np.flatnonzero(gains >= _KEPT_GAIN * gains.max())[-1])

    while len(flows) <= min(_MOST_STEPS, chosen() + _PATIENCE):
        rest = Warp((flows[-1].back,)).pull(shares, fa.grid)
        flows.append(flows[-1].then(_inflow(rest, brain)))
        matches.append(match(flows[-1]))
    best = flows[chosen()]
    return Registration(Warp((best.forth,)), Warp((best.back,))), max(matches) - matches[0]


def _inflow(void: Volume, brain: Volume) -> Volume:
    """One step, in which the rest of the brain gains the volume that the void loses."""
    source = _SHRINKAGE * (brain.data * (void.data.sum() / brain.data.sum()) - void.data)
    shape, voxel_mm = void.grid.shape, void.grid.voxel_mm
    padded = [fft.next_fast_len(int(1.25 * size), real=True) for size in shape]
    kx, ky = (fft.fftfreq(padded[axis], voxel_mm[axis]) for axis in (0, 1))
    kz = fft.rfftfreq(padded[2], voxel_mm[2])
    squares = ((2 * np.pi) ** 2 * (kx[:, None, None] ** 2 + ky[:, None] ** 2 + kz**2)).astype("f4")
    squares[0, 0, 0] = np.inf
    spectrum = fft.rfftn(source.astype(np.float32), padded)
    spectrum *= -np.exp(-squares * _BLUR_MM**2 / 2) / squares
    potential = fft.irfftn(spectrum, padded)[: shape[0], : shape[1], : shape[2]]
    return void.with_data(np.stack(np.gradient(potential, *voxel_mm), axis=-1, dtype=np.float32))
