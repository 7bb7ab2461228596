"""Things that are made once and shared by all runs, safely under concurrent jobs."""

import os
import shutil
from collections.abc import Callable
from pathlib import Path

from tractrel.io.files import atomic_folder, exclusive
from tractrel.runtime.environment import cache_dir


def find_cached(key: str) -> Path | None:
    """Looks in `TRACTREL_BAKED_CACHE` too: a read-only cache, as inside a container image."""
    roots = (os.environ.get("TRACTREL_BAKED_CACHE"), cache_dir())
    return next((Path(root, key) for root in roots if root and Path(root, key).is_dir()), None)


def cached_folder(key: str, fill: Callable[[Path], None]) -> Path:
    """The cache's folder for `key`. One job calls `fill` to make it, and the others wait."""
    if found := find_cached(key):
        return found
    folder = cache_dir() / key
    with exclusive(folder):
        if not folder.is_dir():
            for abandoned in folder.parent.glob(f".*.{folder.name}"):
                shutil.rmtree(abandoned, ignore_errors=True)
            with atomic_folder(folder) as draft:
                fill(draft)
    return folder
