"""Where caches go, and what the libraries must be told before they are imported."""

import os
import tempfile
from pathlib import Path


def _can_create(folder: Path) -> bool:
    existing = next(parent for parent in (folder, *folder.parents) if os.path.exists(parent))  # noqa: PTH110 (Path.exists raises on a closed folder)
    return os.access(existing, os.W_OK)


def cache_dir() -> Path:
    """`TRACTREL_CACHE`, else the user's cache, else (with a read-only home) a temporary folder."""
    if chosen := os.environ.get("TRACTREL_CACHE"):
        return Path(chosen).absolute()
    home_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111 (Path.expanduser raises without a home)
    folder = Path(home_cache) / "tractrel"
    if folder.is_absolute() and _can_create(folder):
        return folder
    return Path(tempfile.gettempdir()) / f"tractrel-cache-{os.getuid()}"


def configure_libraries() -> None:
    """Keep the libraries offline, repeatable and out of a read-only home."""
    os.environ.update(NIPYPE_NO_ET="1", NO_ET="1")
    # With more threads, ITK's results depend on their number. BLAS is bound here as well as
    # in `thread_limit`, which cannot reach a copy that is loaded later.
    for variable in ("ITK_GLOBAL_DEFAULT_NUMBER_OF_THREADS", "OPENBLAS_NUM_THREADS"):
        os.environ[variable] = "1"
    if not os.access(os.path.expanduser("~"), os.W_OK):  # noqa: PTH111
        for variable in ("NUMBA_CACHE_DIR", "DIPY_HOME", "TEMPLATEFLOW_HOME", "MPLCONFIGDIR"):
            os.environ.setdefault(variable, str(cache_dir() / variable.lower()))
