"""What the user asks of the group level."""

from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Analysis:
    """The group level's choices."""

    participants: Path | None = None
    tests: tuple[str, ...] = ()
    within: str | None = None
    controls: str | None = None  # as COLUMN=LEVEL
    contrasts: str = "reference"
    asymmetry: bool = False
    nodes: tuple[int, int] | None = None  # the first and the last to test
    missing_codes: tuple[str, ...] = ()
    reference: str | None = None
    covariates: tuple[str, ...] = ()
    categorical: tuple[str, ...] = ()
    smooth: tuple[str, ...] = ()
    family: str | None = None
    exclude: Path | None = None
    harmonise: bool = False
    scalars: tuple[str, ...] = ()  # those to test; all if empty
    stage: str | None = None
    correction: str = "tfce"  # which decides what is a finding
    permutations: int = 2000
    effect_percent: float = 5.0
    bundles: tuple[str, ...] = ()  # those to test; all if empty
    merge: tuple[Path, ...] = ()
    compare_with: tuple[Path, ...] = ()
    meta: tuple[Path, ...] = ()
    share_columns: tuple[str, ...] = ()  # of the table of people, beyond those in use
    name: str | None = None  # keeps its results beside those of other analyses

    @property
    def has_tests(self) -> bool:
        return bool(self.tests or self.within or self.controls or self.asymmetry)
