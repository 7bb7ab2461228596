"""What all the networks need: seeding, devices, batched inference, and plain-array state."""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager

import numpy as np
import torch
from torch import nn

from tractrel.errors import BadDataError
from tractrel.runtime.threads import thread_map

_ROWS_PER_BATCH = 1024
_STATE = "network."


@contextmanager
def training(seed: int, threads: int = 1) -> Iterator[torch.device]:
    """Seeded, and on a GPU if there is one. One thread gives the same weights on every run."""
    torch.set_num_threads(threads)
    try:
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(seed)
            yield torch.device("cuda" if torch.cuda.is_available() else "cpu")
    finally:
        torch.set_num_threads(1)


def set_learning_rate(optimiser: torch.optim.Optimizer, peak: float, progress: float) -> None:
    """A short warm-up, then a cosine down to nothing."""
    for group in optimiser.param_groups:
        group["lr"] = peak * min(1, 0.01 + 20 * progress) * (1 + math.cos(math.pi * progress)) / 2


def infer(function: Callable[[torch.Tensor], torch.Tensor], inputs: np.ndarray) -> np.ndarray:
    """Apply a network on the CPU in fixed batches, so that threads change no result."""

    def run(start: int) -> np.ndarray:
        torch.set_num_threads(1)
        batch = np.array(inputs[start : start + _ROWS_PER_BATCH], np.float32)
        with torch.inference_mode():
            return function(torch.from_numpy(batch)).numpy()

    return np.concatenate(list(thread_map(run, range(0, max(len(inputs), 1), _ROWS_PER_BATCH))))


def state_arrays(network: nn.Module) -> dict[str, np.ndarray]:
    """Copies of its parameters and buffers by name, for a file of weights."""
    return {
        _STATE + name: value.cpu().numpy().copy() for name, value in network.state_dict().items()
    }


def load_state(network: nn.Module, arrays: Mapping[str, np.ndarray]) -> None:
    """The reverse of `state_arrays`. It leaves the network ready for inference."""
    state = {
        name.removeprefix(_STATE): torch.from_numpy(values)
        for name, values in arrays.items()
        if name.startswith(_STATE)
    }
    try:
        network.load_state_dict(state)
    except RuntimeError as error:
        raise BadDataError("its weights do not fit their architecture. Train it again.") from error
    network.eval()
