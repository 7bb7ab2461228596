"""Taking the site's folders out of whatever may leave it. Only `logs/` keeps them."""

import re
from collections.abc import Mapping
from os.path import exists
from pathlib import PurePath
from typing import Any

_START = re.compile(r"""(?<![^\s'"`(\[=])/(?=[\w.][^/\t\n]*/)""")
_FOLDER = re.compile(r"[^/\t\n]*/+(?=[^\s/]*\w)")
_BASE64 = re.compile(r"[A-Za-z0-9+/]+=*")


def without_site_paths(content: Any) -> Any:
    """Text, or anything that JSON can hold. An absolute path becomes the file's name.

    Where it leads through a person's folder, it keeps that: `sub-01/dwi/sub-01_dwi.nii.gz`.
    """
    if isinstance(content, str | PurePath):
        return _shortened(str(content))
    if isinstance(content, Mapping):
        return {without_site_paths(key): without_site_paths(own) for key, own in content.items()}
    if isinstance(content, list | tuple):
        return list(map(without_site_paths, content))
    return content


def _shortened(text: str) -> str:
    # `Path.exists` would raise for text that is too long to be a path.
    if "/" not in text or (_BASE64.fullmatch(text) and not exists(text)):  # noqa: PTH110
        return text
    parts, done = [], 0
    while start := _START.search(text, done):
        end, person = start.end(), None
        while folder := _FOLDER.match(text, end):
            # Only the disk can tell a space in a folder's name from the end of the path.
            if " " in folder[0] and not exists(text[start.start() : folder.end()]):  # noqa: PTH110
                break
            person = end if folder[0].startswith("sub-") else person
            end = folder.end()
        parts.append(text[done : start.start() if end > start.end() else end])
        done = person or end
    return "".join([*parts, text[done:]])
