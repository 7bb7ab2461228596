"""Whether tractrel runs in a container, which sees only the folders that were bound into it."""

import os
from pathlib import Path


def advice_on_missing_paths() -> str | None:
    """How to bind a folder into the container. None outside one."""
    if "APPTAINER_CONTAINER" in os.environ or "SINGULARITY_CONTAINER" in os.environ:
        option = "--bind FOLDER before the image's name"
    elif _runs_our_image():
        option = "-v FOLDER:FOLDER before the image's name"
    else:
        return None
    return f"This is a container, which sees only the folders bound into it. Add {option}."


def _runs_our_image() -> bool:
    """Other Docker containers, such as a developer's, hold their own data."""
    return Path(__file__).is_relative_to("/opt/tractrel")
