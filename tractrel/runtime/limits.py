"""The CPUs and memory that this process may use, which in a job are fewer than the host has."""

import math
import os
import sys
from contextlib import suppress
from pathlib import Path

CGROUP_ROOT = Path("/sys/fs/cgroup")
OWN_CGROUPS = Path("/proc/self/cgroup")


def available_cpus() -> int:
    """The least of the affinity mask, the cgroups' quotas and a Slurm job's allocation."""
    # joblib's count reads only the root cgroup, and so misses a job's quota.
    cpus = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
    quotas = [text.split() for text in _cgroup_values("cpu.max", "cpu")]
    old_style = (_cgroup_values(f"cpu.cfs_{part}_us", "cpu") for part in ("quota", "period"))
    quotas += map(list, zip(*old_style, strict=False))
    limits = [math.ceil(int(quota) / int(period)) for quota, period in quotas if quota.isdecimal()]
    if (granted := os.environ.get("SLURM_CPUS_PER_TASK", "")).isdecimal():
        limits.append(int(granted))
    return min([cpus, *limits])


def available_memory_gb() -> float:
    """The least of the machine's memory, its cgroups' limits and a Slurm job's allocation."""
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    for name in ("memory.max", "memory.limit_in_bytes"):
        limits += [int(text) for text in _cgroup_values(name, "memory") if text.isdecimal()]
    if (per_node := os.environ.get("SLURM_MEM_PER_NODE", "")).isdecimal():
        limits.append(int(per_node) * 2**20)
    if (per_cpu := os.environ.get("SLURM_MEM_PER_CPU", "")).isdecimal():
        limits.append(int(per_cpu) * 2**20 * available_cpus())
    return min(limit for limit in limits if limit) / 2**30


def _cgroup_values(name: str, controller: str) -> list[str]:
    """A setting of this process's cgroup and of those above it, under cgroups v1 or v2."""
    values = []
    lines = OWN_CGROUPS.read_text().splitlines() if OWN_CGROUPS.exists() else []
    for _, controllers, own in (line.split(":", 2) for line in lines):
        if controllers and controller not in controllers.split(","):
            continue
        for group in (Path(own), *Path(own).parents):
            with suppress(OSError):
                values.append(
                    (CGROUP_ROOT / controllers / str(group)[1:] / name).read_text().strip()
                )
    return values
