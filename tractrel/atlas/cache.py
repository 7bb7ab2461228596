"""Things that are made once and shared by all runs, safely under concurrent jobs."""

import shutil
from collections.abc import Callable
from pathlib import Path

from tractrel.io.files import atomic_folder, exclusive
from tractrel.runtime.environment import BAKED_CACHE, cache_dir


def cached_folder(key: str, fill: Callable[[Path], None]) -> Path:
    """The cache's folder for `key`. One job calls `fill` to make it, and the others wait."""
    folder = cache_dir() / key
    for found in (folder, BAKED_CACHE / key):
        if found.is_dir():
            return found
    with exclusive(folder):
        if not folder.is_dir():
            for abandoned in folder.parent.glob(f".*.{folder.name}"):
                shutil.rmtree(abandoned, ignore_errors=True)
            with atomic_folder(folder) as draft:
                fill(draft)
    return folder
