"""What a node runs."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar

from tractrel.bids.records import STAGES
from tractrel.io.bundle_files import BundleFile
from tractrel.io.files import read_json

Files = dict[str, Path]  # by role
FACTS = "facts:"  # the role of a node's facts; the node's name follows
MODEL = "model:"  # the role of weights and the like, whose digests are part of the method


@dataclass(frozen=True)
class Outcome:
    files: Files
    facts: dict[str, Any] = field(default_factory=dict)  # for sidecars, records and reports


class Step(ABC):
    """A frozen dataclass of parameters. It runs again when they or its input files change."""

    activity: ClassVar[str]
    threaded: ClassVar[bool] = True
    always_run: ClassVar[bool] = False
    memory_gb: ClassVar[float] = 1.0

    @abstractmethod
    def run(self, files: Files, folder: Path) -> Outcome:
        """Write into `folder`, which is empty."""


def under(files: Files, prefix: str) -> Files:
    """The files whose roles start with `prefix`, by the rest of the role."""
    return {
        role.removeprefix(prefix): path for role, path in files.items() if role.startswith(prefix)
    }


def read_facts(files: Files) -> dict[str, dict[str, Any]]:
    """The facts of the nodes upstream, by node."""
    return {node: read_json(path) for node, path in sorted(under(files, FACTS).items())}


def stage_files(files: Files, labeler: str, space: str = "native") -> dict[str, BundleFile]:
    """The labeler's bundles at each stage so far, in order."""
    paths = under(files, f"{space}:{labeler}:")
    return {stage: BundleFile(paths[stage]) for stage in STAGES if stage in paths}
