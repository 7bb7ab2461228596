"""Everything that a run depends on, fixed before it starts."""

from dataclasses import dataclass, field
from pathlib import Path

from tractrel.bids.selection import Selection


@dataclass(frozen=True)
class Resources:
    """How the work is run. None of it changes a result."""

    work_dir: Path
    nprocs: int
    memory_gb: float
    omp_nthreads: int | None = None
    plugin_file: Path | None = None
    write_graph: bool = False


@dataclass(frozen=True)
class Methods:
    """The participant level's choices. Scans can be pooled only if these agree."""

    labelers: tuple[str, ...] = ("template",)
    threshold_scale: float = 1.0
    tracker: str = "dipy"
    n_streamlines: int = 300_000
    sift_target: int | None = None
    plausibility: str = "none"
    rsift_tau: int = 5
    min_acceptance: float | None = None
    clean: bool = True
    clean_embedding: str = "tsne"
    clean_rule: str = "adaptive"
    fill: bool = True
    fill_candidates: int = 25_000
    fill_sampler: str = "parzen"


@dataclass(frozen=True)
class Analysis:
    """The group level's choices."""

    participants: Path | None = None
    test: str | None = None
    reference: str | None = None
    covariates: tuple[str, ...] = ()
    stage: str | None = None
    permutations: int = 2000
    effect_percent: float = 5.0
    bundles: tuple[str, ...] = ()  # those to test; all if empty
    merge: tuple[Path, ...] = ()
    compare_with: tuple[Path, ...] = ()


@dataclass(frozen=True)
class Settings:
    selection: Selection
    out_dir: Path
    resources: Resources
    atlas: str = "hcp842"
    space: str | None = None
    bundles: tuple[str, ...] = ()
    parcellation: Path | None = None
    classifier: Path | None = None
    export_format: str | None = None
    seed: int = 0
    methods: Methods = field(default_factory=Methods)
    analysis: Analysis = field(default_factory=Analysis)
