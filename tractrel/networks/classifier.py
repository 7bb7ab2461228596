"""The network that imitates randomized SIFT from a streamline's course (Hain et al. 2023)."""

import numpy as np
import torch
from torch import nn

from tractrel.networks.support import infer, load_state, set_learning_rate, training
from tractrel.runtime.seeds import library_seed
from tractrel.runtime.weights import Weights

KIND = "plausibility classifier"
N_POINTS = 22
_SCALE_MM = 40.0
_PER_CLASS = 128  # in each batch


class Classifier(nn.Module):
    """From `(n, 22, 3)` millimetres in template space to a logit per class."""

    def __init__(self, n_classes: int) -> None:
        super().__init__()
        self.layers = nn.Sequential(
            *(nn.Conv1d(1, 8, 5, padding=2), nn.ReLU(), nn.MaxPool1d(2)),
            *(nn.Conv1d(8, 16, 3, padding=1), nn.ReLU(), nn.MaxPool1d(2)),
            *(nn.Flatten(), nn.Linear(16 * (3 * N_POINTS // 4), 128), nn.ReLU(), nn.Dropout(0.5)),
            nn.Linear(128, 1 if n_classes == 2 else n_classes),
        )

    def forward(self, lines: torch.Tensor) -> torch.Tensor:
        logits = self.layers(lines.flatten(1)[:, None] / _SCALE_MM)
        # A softmax against zero is the binary network's sigmoid.
        return logits if logits.shape[1] > 1 else nn.functional.pad(logits, (1, 0))

    def probabilities(self, lines: np.ndarray) -> np.ndarray:
        """Averaged over both directions, since a streamline has none."""
        return infer(lambda x: (self(x).softmax(dim=1) + self(x.flip(1)).softmax(dim=1)) / 2, lines)


def load_classifier(weights: Weights) -> Classifier:
    """With as many classes as the weights name, ready to run."""
    network = Classifier(len(weights.config["Classes"]))
    load_state(network, weights.arrays)
    return network


def fit_classifier(
    lines: np.ndarray, targets: np.ndarray, steps: int, rng: np.random.Generator
) -> Classifier:
    """A new network, trained on batches that hold every class equally often."""
    members = [np.flatnonzero(targets == target) for target in range(targets.max() + 1)]
    with training(library_seed(rng)) as device:
        network = Classifier(len(members)).to(device)
        optimiser = torch.optim.Adam(network.parameters(), fused=True)
        truth = torch.arange(len(members), device=device).repeat_interleave(_PER_CLASS)
        for step in range(steps):
            set_learning_rate(optimiser, 5e-3, step / steps)
            batch = lines[np.concatenate([rng.choice(rows, _PER_CLASS) for rows in members])]
            batch[::2] = batch[::2, ::-1]
            optimiser.zero_grad()
            nn.functional.cross_entropy(
                network(torch.from_numpy(batch).to(device)), truth
            ).backward()
            optimiser.step()
    return network.cpu().eval()
