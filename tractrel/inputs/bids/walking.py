"""The files in people's folders. pybids takes minutes to list a large study's, in silence."""

import os
from collections.abc import Iterator, Sequence
from pathlib import Path

from tractrel.runtime.progress import with_progress


def files_of_people(root: Path, subjects: Sequence[str]) -> Iterator[str]:
    """Those of all people, unless some are named. Hidden ones and figures are left out.

    A TRX that is a folder counts as one file.
    """
    wanted = set(subjects)
    tops = [
        top
        for top in sorted(root.glob("sub-*"))
        if not wanted or top.name.removeprefix("sub-").partition("_")[0] in wanted
    ]
    for top in with_progress(tops, f"looking through {root.name}", len(tops)):
        seen = set()
        for folder, inner, names in os.walk(top, followlinks=True):
            if (real := os.path.realpath(folder)) in seen:  # links may form a loop
                inner.clear()
                continue
            seen.add(real)
            names += [name for name in inner if name.lower().endswith(".trx")]
            inner[:] = sorted(name for name in {*inner} - {*names, "figures"} if name[0] != ".")
            yield from (f"{folder}/{name}" for name in sorted(names) if name[0] != ".")
