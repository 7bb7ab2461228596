"""Where caches go, and what the libraries must be told before they are imported."""

import atexit
import gc
import os
import shutil
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

from tractrel.version import __version__

# A read-only cache beside the installation, which a container image fills when it is built.
BAKED_CACHE = Path(sys.prefix, "share", "tractrel")
BAKED_KERNELS = BAKED_CACHE / "kernels"
BAKED_CPU = BAKED_CACHE / "kernels-cpu.txt"
_LIBRARY_HOMES = (
    "NUMBA_CACHE_DIR",
    "DIPY_HOME",
    "TEMPLATEFLOW_HOME",
    "MPLCONFIGDIR",
    "XDG_CACHE_HOME",
)


def _can_create(folder: Path) -> bool:
    existing = next(parent for parent in (folder, *folder.parents) if os.access(parent, os.F_OK))
    return os.access(existing, os.W_OK)


def _writable_home() -> Path | None:
    with suppress(RuntimeError):  # a user ID that the system does not know has no home
        return Path.home() if os.access(Path.home(), os.W_OK) else None
    return None


def cache_dir() -> Path:
    """`TRACTREL_CACHE`, else the user's cache, else (with a read-only home) a temporary folder."""
    if chosen := os.environ.get("TRACTREL_CACHE"):
        return Path(chosen).absolute()
    home = _writable_home()
    caches = os.environ.get("XDG_CACHE_HOME") or (home and home / ".cache")
    if caches and _can_create(folder := Path(caches, "tractrel").absolute()):
        return folder
    return Path(tempfile.gettempdir(), f"tractrel-cache-{os.getuid()}")


def configure_libraries() -> None:
    """Keep the libraries offline, repeatable and out of a read-only home."""
    os.environ.update(NIPYPE_NO_ET="1", NO_ET="1")
    # Python's helper process frees the workers' semaphores after Ctrl-C, and would warn of that.
    filters = [*os.environ.get("PYTHONWARNINGS", "").split(","), "ignore:resource_tracker"]
    os.environ["PYTHONWARNINGS"] = ",".join(dict.fromkeys(filter(None, filters)))
    # Threads come from `runtime.threads` alone: these libraries' results depend on their number.
    for variable in (
        "ITK_GLOBAL_DEFAULT_NUMBER_OF_THREADS",
        "OPENBLAS_NUM_THREADS",
        "OMP_NUM_THREADS",
        "NUMBA_NUM_THREADS",
    ):
        os.environ[variable] = "1"
    if BAKED_CPU.exists():
        _use_baked_kernels()
    if not _writable_home():
        cache = Path(os.environ.setdefault("TRACTREL_CACHE", str(cache_dir())))
        for variable in _LIBRARY_HOMES:
            os.environ.setdefault(variable, str(cache / variable.lower()))
        # Several libraries ask for the user's name and home, and fail if there are none.
        os.environ.setdefault("HOME", str(cache))
        os.environ.setdefault("USER", str(os.getuid()))


def calm_garbage_collector() -> None:
    """Imports make many lasting objects, which Python would scan again and again, and at exit."""
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)


def _use_baked_kernels() -> None:
    """Numba reads a cache only where it can write, and only if it was compiled for the same CPU."""
    cpu = BAKED_CPU.read_text()
    if cpu != "x86-64-v3" or " avx2 " in Path("/proc/cpuinfo").read_text():
        os.environ.update(NUMBA_CPU_NAME=cpu, NUMBA_CPU_FEATURES="")
    if "NUMBA_CACHE_DIR" in os.environ:
        return
    copy = cache_dir() / f"kernels-{__version__}-{int(BAKED_CPU.stat().st_mtime)}"
    with suppress(OSError):  # another job was quicker
        if not copy.exists():
            copy.parent.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryDirectory(dir=copy.parent) as draft:
                Path(shutil.copytree(BAKED_KERNELS, Path(draft, "kernels"))).rename(copy)
    os.environ["NUMBA_CACHE_DIR"] = str(copy)
