"""Deep Fiber Clustering's network (Chen et al. 2023), and its soft assignment to clusters."""

import itertools

import numpy as np
import torch
from torch import nn

from tractrel.geometry.parcels import ClusterProfiles, Visits
from tractrel.geometry.resampling import resample
from tractrel.geometry.streamlines import Streamlines

KIND = "DFC model"
N_POINTS = 14
EMBEDDING_SIZE = 10
_NEIGHBOURS = 4
_SCALE_MM = 40.0
# The widths of the EdgeConv layers, of the pooled features, and of the dense layers.
SIZES = {"compact": ((16, 32, 32), 64, (128, 64)), "paper": ((64, 64, 128, 256), 1024, (512, 256))}


class _EdgeConv(nn.Module):
    """The largest, over a point's neighbours, of act(A x_i + B (x_j - x_i)).

    The activation rises, so the maximum can be taken first, without forming the edges.
    """

    def __init__(self, inputs: int, outputs: int) -> None:
        super().__init__()
        self.own, self.other = nn.Linear(inputs, outputs), nn.Linear(inputs, outputs, bias=False)

    def forward(self, points: torch.Tensor, neighbours: torch.Tensor) -> torch.Tensor:
        other = self.other(points)
        largest = other.index_select(0, neighbours).unflatten(0, (_NEIGHBOURS, -1)).amax(dim=0)
        return nn.functional.leaky_relu(self.own(points) + largest - other, 0.2)


class FibreEmbedding(nn.Module):
    """`(n, 14, 3)` millimetres to points whose distances are MDFs, whichever way a fibre runs."""

    neighbours: torch.Tensor

    def __init__(self, size: str) -> None:
        super().__init__()
        edges, features, dense = SIZES[size]
        self.edges = nn.ModuleList(_EdgeConv(a, b) for a, b in itertools.pairwise((3, *edges)))
        self.features = nn.Sequential(nn.Linear(3 + sum(edges), features), nn.LeakyReLU(0.2))
        layers = [
            (nn.Linear(a, b), nn.LeakyReLU(0.2))
            for a, b in itertools.pairwise((2 * features, *dense))
        ]
        self.head = nn.Sequential(*itertools.chain(*layers), nn.Linear(dense[-1], EMBEDDING_SIZE))
        steps = np.abs(np.subtract.outer(range(N_POINTS), range(N_POINTS)))
        nearest = np.argsort(steps, axis=1, kind="stable")[:, 1 : _NEIGHBOURS + 1]
        self.register_buffer("neighbours", torch.from_numpy(nearest.T.flatten()))

    def forward(self, lines: torch.Tensor) -> torch.Tensor:
        layers = [lines.transpose(0, 1).contiguous() / _SCALE_MM]
        for edge in self.edges:
            layers.append(edge(layers[-1], self.neighbours))
        features = self.features(torch.cat(layers, dim=2))
        return _SCALE_MM * self.head(torch.cat([features.amax(dim=0), features.mean(dim=0)], dim=1))


def network_input(streamlines: Streamlines, *, bilateral: bool) -> np.ndarray:
    """`(n, 14, 3)` mm. If `bilateral`, the left is folded onto the right."""
    lines = resample(streamlines.in_canonical_direction(), N_POINTS)
    if bilateral:
        lines[..., 0] = np.abs(lines[..., 0])
    return lines


def anatomical_factor(profiles: ClusterProfiles, visits: Visits) -> np.ndarray:
    """What shrinks the squared distance to clusters of like anatomy.

    The paper's (1 - Dice)(1 - share) can reach zero, where geometry would stop counting.
    """
    return (1.3 - profiles.anatomical_dice(visits)) * (1 - profiles.surface_share(visits) / 1.5)


def soft_assignment(
    embedded: torch.Tensor, centres: torch.Tensor, factor: torch.Tensor | None
) -> torch.Tensor:
    """Student's t kernel to each centre, as probabilities."""
    squared = torch.addmm(centres.square().sum(dim=1), embedded, centres.T, alpha=-2)
    squared = (squared + embedded.square().sum(dim=1, keepdim=True)).relu()
    closeness = (1 + (squared if factor is None else squared * factor)).reciprocal()
    return closeness / closeness.sum(dim=1, keepdim=True)


def assign(
    embedded: np.ndarray,
    centres: np.ndarray,
    profiles: ClusterProfiles | None,
    visits: Visits | None,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each fibre's most probable cluster and that probability, and each cluster's soft size."""
    labels, confidence = np.empty(len(embedded), int), np.empty(len(embedded), np.float32)
    sizes = np.zeros(len(centres), np.float32)
    for start in range(0, len(embedded), 256):
        block, factor = slice(start, start + 256), None
        if profiles and visits:
            factor = torch.from_numpy(anatomical_factor(profiles, visits[block]))
        q = soft_assignment(
            torch.from_numpy(embedded[block]), torch.from_numpy(centres), factor
        ).numpy()
        labels[block], confidence[block] = q.argmax(axis=1), q.max(axis=1)
        sizes += q.sum(axis=0)
    return labels, confidence, sizes
