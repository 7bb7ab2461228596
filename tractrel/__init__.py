"""Find white matter bundles in diffusion MRI, and measure how far they can be trusted.

The names in ``__all__`` are the whole public Python interface. Subpackages are internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from tractrel.errors import TractrelError
from tractrel.version import __version__

if TYPE_CHECKING:
    from tractrel.api import (
        compare_bundles,
        fiberneat,
        load_profiles,
        load_streamlines,
        nearest_streamlines,
        save_streamlines,
    )

__all__ = [
    "TractrelError",
    "__version__",
    "compare_bundles",
    "fiberneat",
    "load_profiles",
    "load_streamlines",
    "nearest_streamlines",
    "save_streamlines",
]


def __getattr__(name: str) -> Any:
    # NumPy and Numba load on first use, so that `--help` answers at once.
    if name in __all__:
        return getattr(import_module("tractrel.api"), name)
    raise AttributeError(f"module 'tractrel' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
