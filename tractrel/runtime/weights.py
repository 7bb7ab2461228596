"""A trained model as plain data, which can be stored without pickling."""

from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True, eq=False)
class Weights:
    """The `config` builds a model of this `kind`, and the `arrays` are its parameters."""

    kind: str
    config: dict[str, Any]
    arrays: dict[str, np.ndarray]
