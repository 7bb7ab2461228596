"""The input of the steps that measure bundles from regions."""

from pathlib import Path

import numpy as np
from nipype.interfaces.base import File

from tractrel.engine.step import StepInputs
from tractrel.io.files import read_json


class CourseInputs(StepInputs):
    courses = File(desc="from `JudgeRegions`")


def read_courses(path: Path | None) -> dict[str, np.ndarray]:
    """For `Anatomy`, from a port that may be unset."""
    return {name: np.array(own) for name, own in read_json(path).items()} if path else {}
