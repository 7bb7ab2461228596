"""Training the autoencoder: reconstruction, plus a contrastive loss on QuickBundlesX pairs."""

from collections.abc import Callable
from dataclasses import asdict, dataclass

import numpy as np
import torch

from tractrel.errors import BadDataError
from tractrel.geometry.mdf import orient_like
from tractrel.geometry.quickbundles import quickbundles
from tractrel.geometry.resampling import resample
from tractrel.geometry.streamlines import Streamlines
from tractrel.networks.autoencoder import ARCHITECTURES, KIND, Autoencoder
from tractrel.networks.perturbation import perturbed
from tractrel.networks.support import load_state, set_learning_rate, state_arrays, training
from tractrel.runtime.progress import Progress, log
from tractrel.runtime.seeds import named_rng
from tractrel.runtime.threads import thread_count
from tractrel.runtime.weights import Weights

# Dumais et al. 2023
PAIR_THRESHOLDS_MM = (40.0, 30.0, 20.0, 10.0)
MARGIN = 1.25
CONTRASTIVE_WEIGHT = 400.0
_PAPER_POINTS = 256

CHECKPOINT = "autoencoder checkpoint"
_ANCHORS_PER_STEP = 64
_STEPS_PER_CHECKPOINT = 250
_HELD_OUT = 0.1
_MIN_STREAMLINES = 20
_MIN_STEPS = 300


@dataclass(frozen=True)
class Schedule:
    architecture: str = "compact"
    steps: int = 3000
    seed: int = 0


def default_steps(n_streamlines: int) -> int:
    """For the compact network: four passes over them, which is about what HCP842 gets."""
    return min(max(4 * n_streamlines // _ANCHORS_PER_STEP, _MIN_STEPS), Schedule.steps)


def contrastive_loss(a: torch.Tensor, b: torch.Tensor, same: torch.Tensor) -> torch.Tensor:
    """Hadsell et al. 2006: pairs of one cluster attract, and others repel up to the margin."""
    distance = torch.sqrt((a - b).square().sum(dim=1) + 1e-12)
    return torch.where(same, distance, (MARGIN - distance).relu()).square().mean() / 2


class _Batches:
    """Anchors, a partner from each one's cluster, and perturbed copies that widen the data."""

    def __init__(self, streamlines: Streamlines, n_points: int) -> None:
        coarse = resample(streamlines)
        self.clusters, centroids = quickbundles(coarse, PAIR_THRESHOLDS_MM)[-1]
        self.lines = resample(streamlines, n_points)
        flipped = (orient_like(coarse, centroids[self.clusters]) != coarse).any(axis=(1, 2))
        self.lines[flipped] = self.lines[flipped, ::-1]
        self._members = np.argsort(self.clusters, kind="stable")
        self._sizes = np.bincount(self.clusters)
        self._starts = np.cumsum(self._sizes) - self._sizes

    def draw(self, rng: np.random.Generator, count: int) -> tuple[np.ndarray, np.ndarray]:
        anchors = rng.integers(len(self.lines), size=count)
        cluster = self.clusters[anchors]
        partners = self._members[self._starts[cluster] + rng.integers(self._sizes[cluster])]
        lines = self.lines[np.stack([anchors, partners, anchors])]
        lines[2] = perturbed(lines[2], rng.uniform(0, 10, count), rng)
        backwards = rng.random(count) < 0.5
        lines[:, backwards] = lines[:, backwards, ::-1]
        return np.concatenate(lines), cluster


def _loss(network: Autoencoder, lines: torch.Tensor, cluster: torch.Tensor) -> torch.Tensor:
    codes = network.encode(lines)
    squared_error = (network.decode(codes) - lines).square().sum(dim=2).mean() * _PAPER_POINTS
    anchors, partners, _ = codes.chunk(3)
    same = torch.cat([cluster == cluster, cluster == cluster.roll(1)])
    pairs = contrastive_loss(anchors.repeat(2, 1), torch.cat([partners, partners.roll(1, 0)]), same)
    return squared_error + CONTRASTIVE_WEIGHT * pairs


def mean_error_mm(network: Autoencoder, streamlines: Streamlines) -> float:
    lines = resample(streamlines, network.n_points)
    return float(
        np.linalg.norm(network.lines_of(network.codes_of(streamlines)) - lines, axis=-1).mean()
    )


def train_autoencoder(
    atlas: Streamlines,
    others: Streamlines,
    schedule: Schedule,
    resume_from: Weights | None = None,
    save_checkpoint: Callable[[Weights], None] = lambda _: None,
) -> Weights:
    """Each step draws its own random numbers, so a resumed run ends as an unbroken one would."""
    if len(atlas) < _MIN_STREAMLINES:
        raise BadDataError(
            f"{len(atlas)} streamlines are too few to train the autoencoder. "
            "Use a larger atlas, or run with --labeler template --no-fill."
        )
    rng = named_rng(schedule.seed, "autoencoder")
    held_out, kept = np.split(rng.permutation(len(atlas)), [int(_HELD_OUT * len(atlas))])
    threads = thread_count() if schedule.architecture == "paper" else 1
    with training(schedule.seed, threads) as device:
        network = ARCHITECTURES[schedule.architecture]()
        batches = _Batches(Streamlines.concatenate([atlas[kept], others]), network.n_points)
        network.start_from(batches.draw(rng, 4000)[0])
        optimiser = torch.optim.Adam(network.to(device).parameters(), fused=True)
        first = _resume(network, optimiser, resume_from) if resume_from else 0
        progress = Progress("training the autoencoder", schedule.steps - first, bar=True)
        for step in range(first, schedule.steps):
            set_learning_rate(optimiser, network.learning_rate, step / schedule.steps)
            batch = batches.draw(np.random.default_rng([schedule.seed, step]), _ANCHORS_PER_STEP)
            optimiser.zero_grad()
            _loss(network, *(torch.from_numpy(part).to(device) for part in batch)).backward()
            optimiser.step()
            progress.advance()
            if (step + 1) % _STEPS_PER_CHECKPOINT == 0:
                save_checkpoint(_checkpoint(network, optimiser, step + 1))
    error_mm = mean_error_mm(network.cpu().eval(), atlas[held_out])
    log.info(
        "The autoencoder's mean error on %d held-out streamlines is %.2f mm",
        len(held_out),
        error_mm,
    )
    config = {key.title(): value for key, value in asdict(schedule).items()}
    config |= {"TrainedOn": len(kept) + len(others), "HeldOutErrorMM": round(error_mm, 3)}
    return Weights(KIND, config, state_arrays(network))


def _checkpoint(network: Autoencoder, optimiser: torch.optim.Optimizer, step: int) -> Weights:
    moments = {
        f"adam.{place}.{name}": value.cpu().numpy().copy()
        for place, state in optimiser.state_dict()["state"].items()
        for name, value in state.items()
    }
    return Weights(CHECKPOINT, {"Step": step}, state_arrays(network) | moments)


def _resume(network: Autoencoder, optimiser: torch.optim.Optimizer, checkpoint: Weights) -> int:
    load_state(network, checkpoint.arrays)
    state = optimiser.state_dict()
    for key, values in checkpoint.arrays.items():
        if key.startswith("adam."):
            _, place, name = key.split(".")
            state["state"].setdefault(int(place), {})[name] = torch.from_numpy(values)
    optimiser.load_state_dict(state)
    log.info("Resuming the training at step %d", checkpoint.config["Step"])
    return checkpoint.config["Step"]
