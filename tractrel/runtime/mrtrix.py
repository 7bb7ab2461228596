"""Running MRtrix3's commands."""

import os
import shlex
import shutil
import subprocess
from functools import cache
from pathlib import Path

from tractrel.errors import MissingInputError, TractrelError

_COMMANDS = ("tcksift", "tckgen", "dwi2fod", "dwi2response", "mtnormalise")


def require_mrtrix(option: str) -> None:
    """Raise unless MRtrix3 is on the PATH. `option` is the one that needs it."""
    if lacking := [command for command in _COMMANDS if not shutil.which(command)]:
        raise MissingInputError(
            f"{option} needs MRtrix3, and {lacking[0]} is not on the PATH. Install MRtrix3 "
            "(on Debian, the package mrtrix3), use the container, or leave the option out."
        )


@cache
def mrtrix_version() -> str:
    """The first line that it prints of itself, or nothing if it is not installed."""
    if not shutil.which("tckgen"):
        return ""
    said = subprocess.run(["tckgen", "-version"], capture_output=True, text=True, check=False)
    return said.stdout.partition("\n")[0]


def in_installed_spelling(tckgen_command: str) -> str:
    """After version 3.0, `-seed_image` is called `-seed_voxels`."""
    if _tckgen_knows(shutil.which("tckgen"), "-seed_image"):
        return tckgen_command
    return tckgen_command.replace("-seed_image ", "-seed_voxels ")


@cache
def _tckgen_knows(program: str | None, option: str) -> bool:
    """It checks its options before it misses its files."""
    said = subprocess.run([program or "tckgen", option, "x"], capture_output=True, check=False)
    return b"unknown option" not in said.stderr.lower()


def run_mrtrix(command: str, folder: Path, *, seed: int = 1, threads: int = 0) -> None:
    """Files go by plain names within `folder`, so nothing of the user's reaches a command line.

    Commands that draw random numbers repeat themselves only with `threads` at 0, which is none.
    """
    words = [*shlex.split(command), "-nthreads", str(threads), "-quiet"]
    environment = os.environ | {"MRTRIX_RNG_SEED": str(seed), "MRTRIX_NTHREADS": str(threads)}
    done = subprocess.run(
        words,
        cwd=folder,
        env=environment,
        capture_output=True,
        text=True,
        errors="replace",
        check=False,
    )
    if done.returncode:
        said = " ".join(done.stderr.strip().splitlines()[-4:]) or f"exit code {done.returncode}"
        raise TractrelError(f"MRtrix3's {words[0]} failed in {folder}: {said}")
