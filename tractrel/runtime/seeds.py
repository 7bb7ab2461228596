"""Random generators that depend on what they are for, not on the order of the work."""

import hashlib

import numpy as np


def named_rng(seed: int, *names: str) -> np.random.Generator:
    """The generator for one purpose, such as `named_rng(seed, "clean", bundle)`."""
    digest = hashlib.sha256("\0".join(names).encode()).digest()
    return np.random.default_rng([seed, int.from_bytes(digest[:8], "little")])


def library_seed(rng: np.random.Generator) -> int:
    """A seed for libraries that take a C int, and read 0 as "use the clock"."""
    return int(rng.integers(1, 2**31 - 1))
