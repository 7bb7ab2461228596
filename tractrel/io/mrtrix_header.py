"""The text header that MRtrix3's formats share."""

import re
from typing import IO

import numpy as np

Header = dict[str, list[str]]

_MAX_HEADER_BYTES = 2**24


def read_mrtrix_header(stream: IO[bytes], magic: str) -> Header:
    """Each key's values, up to END. `magic` is the format's first line."""
    if stream.readline(256).strip() != magic.encode():
        raise ValueError(f"it does not start with '{magic}'")
    header: Header = {}
    while (line := stream.readline(_MAX_HEADER_BYTES)).strip() != b"END":
        if not line or stream.tell() > _MAX_HEADER_BYTES:
            raise EOFError("its header has no END")
        key, _, value = line.decode(errors="replace").partition(":")
        header.setdefault(key.strip().lower(), []).append(value.strip())
    return header


def data_type(header: Header) -> np.dtype:
    """Of the stored numbers, with their byte order."""
    name = header["datatype"][0]
    match = re.fullmatch(r"(float|u?int)(8|16|32|64)(le|be)?", name.lower())
    if not match:
        raise ValueError(f"its datatype {name} is not supported")
    return np.dtype(match[1] + match[2]).newbyteorder(">" if match[3] == "be" else "<")


def data_offset(header: Header) -> int:
    """Where the numbers start, in bytes."""
    name, offset = header["file"][0].rsplit(maxsplit=1)
    if name != ".":
        raise ValueError("its data lie in another file")
    return int(offset)
