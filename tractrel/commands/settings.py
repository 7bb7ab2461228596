"""Everything that a run depends on, fixed before it starts."""

from dataclasses import dataclass, field
from pathlib import Path

from tractrel.derivatives.analysis import Analysis
from tractrel.derivatives.levels import FULL
from tractrel.derivatives.methods import Methods
from tractrel.engine.resources import Resources
from tractrel.inputs.bids.selection import Selection


@dataclass(frozen=True)
class Settings:
    selection: Selection
    out_dir: Path
    resources: Resources
    atlas: str = "hcp842"
    space: str | None = None
    bundles: tuple[str, ...] = ()
    bundle_names: Path | None = None
    regions: Path | None = None
    parcellation: Path | None = None
    classifier: Path | None = None
    export_format: str | None = None
    export_space: str = "native"
    level: str = FULL
    seed: int = 0
    replace: bool = False  # whether the run may remove finished results
    sized: bool = True  # whether the user chose the number of streamlines
    asked_models: tuple[str, ...] = ()  # those that the user named
    methods: Methods = field(default_factory=Methods)
    analysis: Analysis = field(default_factory=Analysis)
