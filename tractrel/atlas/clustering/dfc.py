"""Training Deep Fiber Clustering: predict MDF, start by k-means, then self-train."""

from dataclasses import dataclass

import numpy as np
import torch

from tractrel.atlas.clustering.kmeans import kmeans
from tractrel.geometry.mdf import mdf_matrix, paired_mdf
from tractrel.geometry.parcels import ClusterProfiles, Visits
from tractrel.geometry.streamlines import Streamlines
from tractrel.networks import fibre_embedding as dfc
from tractrel.networks.support import infer, set_learning_rate, state_arrays, training
from tractrel.runtime.progress import log, with_progress
from tractrel.runtime.seeds import library_seed
from tractrel.runtime.threads import thread_count
from tractrel.runtime.weights import Weights

CLUSTERING_WEIGHT = 0.1  # Chen et al. 2023
OUTLIER_SDS = 0.7
_BATCH = 192
_NEAR_MM = 20.0  # pairs much farther apart than this matter less to clusters
_HELD_OUT = 0.05
_REFRESHES = 5


@dataclass(frozen=True)
class Schedule:
    size: str = "compact"
    steps: int = 6000  # of pretraining; self-training takes a tenth as many
    bilateral: bool = False


def _distance_loss(embedded: torch.Tensor, lines: np.ndarray) -> torch.Tensor:
    """The Siamese loss, over all pairs of a batch at once."""
    truth = torch.from_numpy(mdf_matrix(lines, lines)).to(embedded.device)
    norms = embedded.square().sum(dim=1)
    found = (norms[:, None] + norms - 2 * embedded @ embedded.T).clamp(min=1e-2).sqrt()
    weights = (1 + truth / _NEAR_MM).reciprocal().square().fill_diagonal_(0)
    return (weights * (found - truth).square()).sum() / weights.sum()


def train_dfc(
    streamlines: Streamlines,
    visits: Visits | None,
    n_clusters: int,
    schedule: Schedule,
    rng: np.random.Generator,
) -> tuple[Weights, np.ndarray]:
    """The model, and each streamline's cluster, or -1 for an outlier."""
    lines = dfc.network_input(streamlines, bilateral=schedule.bilateral)
    held_out, used = np.split(rng.permutation(len(lines)), [int(_HELD_OUT * len(lines))])
    threads = thread_count() if schedule.size == "paper" else 1
    with training(library_seed(rng), threads) as device:
        network = dfc.FibreEmbedding(schedule.size).to(device)
        optimiser = torch.optim.Adam(network.parameters(), fused=True)
        for step in with_progress(
            range(schedule.steps), "learning distances", schedule.steps, bar=True
        ):
            set_learning_rate(
                optimiser, 3e-3 if schedule.size == "compact" else 5e-4, step / schedule.steps
            )
            batch = lines[rng.choice(used, _BATCH)]
            optimiser.zero_grad()
            _distance_loss(network(torch.from_numpy(batch).to(device)), batch).backward()
            optimiser.step()
        labels, first_centres = kmeans(infer(network.cpu(), lines), n_clusters, rng)
        centres = torch.nn.Parameter(torch.from_numpy(first_centres).to(device))
        optimiser = torch.optim.Adam(
            [{"params": network.parameters(), "lr": 5e-5}, {"params": [centres], "lr": 1e-2}]
        )
        for refresh in with_progress(range(_REFRESHES + 1), "self-training", _REFRESHES + 1):
            profiles = ClusterProfiles.of(visits, labels, n_clusters) if visits else None
            embedded = infer(network.cpu(), lines)
            labels, confidence, sizes = dfc.assign(
                embedded, centres.detach().cpu().numpy(), profiles, visits
            )
            network.to(device)
            for _ in range(schedule.steps // 10 // _REFRESHES if refresh < _REFRESHES else 0):
                rows = rng.choice(used, _BATCH)
                factor = (
                    torch.from_numpy(dfc.anatomical_factor(profiles, visits[rows])).to(device)
                    if profiles and visits
                    else None
                )
                batch_embedded = network(torch.from_numpy(lines[rows]).to(device))
                q = dfc.soft_assignment(batch_embedded, centres, factor)
                optimiser.zero_grad()
                loss = _distance_loss(batch_embedded, lines[rows])
                (
                    loss
                    + CLUSTERING_WEIGHT * _sharpening_loss(q, torch.from_numpy(sizes).to(device))
                ).backward()
                optimiser.step()

    thresholds = _outlier_thresholds(labels, confidence, n_clusters)
    arrays = state_arrays(network) | {
        "centres": centres.detach().cpu().numpy(),
        "thresholds": thresholds,
    }
    config = {"Size": schedule.size, "Steps": schedule.steps, "Bilateral": schedule.bilateral}
    if len(held_out) > 10:
        a, b = rng.choice(held_out, (2, 20_000))
        r = np.corrcoef(
            np.linalg.norm(embedded[a] - embedded[b], axis=1), paired_mdf(lines[a], lines[b])
        )[0, 1]
        log.info("On held-out pairs, embedding distances correlate with MDF at r = %.4f", r)
        config["HeldOutCorrelation"] = round(float(r), 4)
    weights = Weights(dfc.KIND, config, arrays | (vars(profiles) if profiles else {}))
    return weights, np.where(confidence >= thresholds[labels], labels, -1)


def _sharpening_loss(q: torch.Tensor, sizes: torch.Tensor) -> torch.Tensor:
    """KL divergence from a sharper, size-balanced copy of the assignments (Xie et al. 2016)."""
    target = torch.nn.functional.normalize(q.detach().square() / sizes, p=1, dim=1)
    return torch.nn.functional.kl_div(q.log(), target, reduction="batchmean")


def _outlier_thresholds(labels: np.ndarray, confidence: np.ndarray, n_clusters: int) -> np.ndarray:
    sizes = np.maximum(np.bincount(labels, minlength=n_clusters), 1)
    mean = np.bincount(labels, confidence, n_clusters) / sizes
    sd = np.sqrt(np.bincount(labels, (confidence - mean[labels]) ** 2, n_clusters) / sizes)
    return (mean - OUTLIER_SDS * sd).astype(np.float32)
