"""The CPUs, memory and disk that a run may use."""

from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Resources:
    """How the work is run. None of it changes a result."""

    work_dir: Path
    nprocs: int
    memory_gb: float
    omp_nthreads: int | None = None
    plugin_file: Path | None = None
    write_graph: bool = False
