"""FIESTA's streamline autoencoder (Dumais et al. 2023), in the paper's size and a compact one."""

import itertools

import numpy as np
import torch
from scipy.interpolate import CubicSpline
from torch import nn

from tractrel.geometry.resampling import resample
from tractrel.geometry.streamlines import Streamlines
from tractrel.networks.support import infer, load_state
from tractrel.runtime.weights import Weights

KIND = "autoencoder"
LATENT_SIZE = 32
_SCALE_MM = 50.0
_MM_PER_LATENT_UNIT = 30.0  # at the start; near where the contrastive loss settles


def _convolution(inputs: int, outputs: int, stride: int = 1) -> nn.Conv1d:
    return nn.Conv1d(inputs, outputs, 3, stride, padding=1, padding_mode="reflect")


class _Doubling(nn.ConvTranspose1d):
    """A transposed convolution whose outputs do not overlap: a matrix product, and quicker so."""

    def __init__(self, inputs: int, outputs: int) -> None:
        super().__init__(inputs, outputs, kernel_size=2, stride=2)

    def forward(self, input: torch.Tensor, output_size: list[int] | None = None) -> torch.Tensor:
        assert self.bias is not None
        # With channels last, nothing has to be rearranged in memory between two such layers.
        weight, bias = self.weight.permute(2, 1, 0).flatten(0, 1), self.bias.repeat(2)
        pairs = nn.functional.linear(input.transpose(1, 2).contiguous(), weight, bias)
        return pairs.unflatten(2, (2, -1)).flatten(1, 2).transpose(1, 2)


class Autoencoder(nn.Module):
    """Between `(n, n_points, 3)` millimetres and `(n, 32)` codes."""

    n_points: int
    learning_rate: float

    def encode(self, lines: torch.Tensor) -> torch.Tensor:
        raise NotImplementedError

    def decode(self, codes: torch.Tensor) -> torch.Tensor:
        raise NotImplementedError

    def start_from(self, lines: np.ndarray) -> None:
        """Set the first weights from training data, if the architecture can."""

    def codes_of(self, streamlines: Streamlines) -> np.ndarray:
        """`(n, 32)`, for streamlines in the template's mm."""
        return infer(self.encode, resample(streamlines, self.n_points))

    def lines_of(self, codes: np.ndarray) -> np.ndarray:
        """`(n, n_points, 3)` in the template's mm, for `(n, 32)` codes."""
        return infer(self.decode, codes)


class PaperAutoencoder(Autoencoder):
    n_points = 256
    learning_rate = 6e-4

    def __init__(self) -> None:
        super().__init__()
        down = [
            (_convolution(a, b, 2), nn.ReLU())
            for a, b in itertools.pairwise((3, 32, 64, 128, 256, 512))
        ]
        self.encoder = nn.Sequential(
            *itertools.chain(*down),
            _convolution(512, 1024),
            nn.Flatten(),
            nn.Linear(1024 * 8, LATENT_SIZE),
        )
        up = [
            (_convolution(a, b), nn.ReLU(), nn.Upsample(scale_factor=2, mode="linear"))
            for a, b in itertools.pairwise((1024, 512, 256, 128, 64, 32))
        ]
        self.decoder = nn.Sequential(
            nn.Linear(LATENT_SIZE, 1024 * 8),
            nn.Unflatten(1, (1024, 8)),
            *itertools.chain(*up),
            _convolution(32, 3),
        )

    def encode(self, lines: torch.Tensor) -> torch.Tensor:
        return self.encoder(lines.transpose(1, 2))

    def decode(self, codes: torch.Tensor) -> torch.Tensor:
        return self.decoder(codes).transpose(1, 2)


class CompactAutoencoder(Autoencoder):
    """Small convolutions beside linear shortcuts that start as the principal components.

    The decoder gives the knots of a spline, so that what it generates is always smooth.
    """

    n_points = 64
    learning_rate = 1e-3
    _N_KNOTS = 16
    spline: torch.Tensor

    def __init__(self) -> None:
        super().__init__()
        self.encoder = nn.Sequential(
            *(nn.Conv1d(3, 16, 4, 4), nn.ReLU()),
            *(nn.Conv1d(16, 32, 4, 2, 1), nn.ReLU()),
            *(nn.Conv1d(32, 32, 4, 2, 1), nn.ReLU()),
            *(nn.Flatten(), nn.Linear(32 * 4, LATENT_SIZE)),
        )
        self.decoder = nn.Sequential(
            *(nn.Linear(LATENT_SIZE, 32 * 4), nn.ReLU(), nn.Unflatten(1, (32, 4))),
            *(_Doubling(32, 32), nn.ReLU()),
            *(_Doubling(32, 3), nn.Flatten()),
        )
        self.encoder_shortcut = nn.Linear(3 * self.n_points, LATENT_SIZE)
        self.decoder_shortcut = nn.Linear(LATENT_SIZE, 3 * self._N_KNOTS)
        knots = CubicSpline(
            np.linspace(0, 1, self._N_KNOTS), np.eye(self._N_KNOTS), bc_type="natural"
        )
        self.register_buffer(
            "spline", torch.tensor(knots(np.linspace(0, 1, self.n_points))).float()
        )

    def encode(self, lines: torch.Tensor) -> torch.Tensor:
        scaled = lines.transpose(1, 2) / _SCALE_MM
        return self.encoder_shortcut(scaled.flatten(1)) / self.n_points**0.5 + 0.1 * self.encoder(
            scaled
        )

    def decode(self, codes: torch.Tensor) -> torch.Tensor:
        knots = self.decoder_shortcut(codes) + 0.1 * self.decoder(codes)
        # One product for all three axes leaves the points in the order in which they are stored.
        by_point = self.spline.T[None, :, :, None] * torch.eye(3).to(knots)[:, None, None]
        points = knots @ (_SCALE_MM * by_point.flatten(2).flatten(0, 1))
        return points.unflatten(1, (self.n_points, 3))

    def start_from(self, lines: np.ndarray) -> None:
        flat = torch.from_numpy(lines).double().transpose(1, 2).flatten(1) / _SCALE_MM
        mean = flat.mean(dim=0)
        axes = torch.linalg.eigh((flat - mean).T @ (flat - mean))[1][:, -LATENT_SIZE:]
        gain = _SCALE_MM / _MM_PER_LATENT_UNIT
        to_knots = torch.kron(
            torch.eye(3).double(), torch.linalg.pinv(self.spline.double()).contiguous()
        )
        with torch.no_grad():
            self.encoder_shortcut.weight.copy_(gain * axes.T)
            self.encoder_shortcut.bias.copy_(-gain * mean @ axes)
            self.decoder_shortcut.weight.copy_(to_knots @ axes * self.n_points**0.5 / gain)
            self.decoder_shortcut.bias.copy_(to_knots @ mean)
            for values in (*self.encoder[-1].parameters(), *self.decoder[-2].parameters()):
                values.zero_()


ARCHITECTURES: dict[str, type[Autoencoder]] = {
    "compact": CompactAutoencoder,
    "paper": PaperAutoencoder,
}


def load_autoencoder(weights: Weights) -> Autoencoder:
    """In the architecture that the weights name, ready to run."""
    network = ARCHITECTURES[weights.config["Architecture"]]()
    load_state(network, weights.arrays)
    return network
