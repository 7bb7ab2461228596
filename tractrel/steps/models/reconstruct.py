"""Names that are about to go."""

from typing import Any

from tractrel.steps.prepare import series_files
from tractrel.steps.prepare.series import PrepareSeries as Reconstruct  # noqa: F401


def read_series(inputs: Any) -> Any:
    return series_files.read_series(inputs), None
