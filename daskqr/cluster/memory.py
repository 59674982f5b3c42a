"""How much memory the job may use on this host."""

import os
from collections.abc import Iterator
from pathlib import Path

from distributed.system import memory_limit

_CGROUPS, _MEMBERSHIP = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


def job_memory() -> int:
    """In bytes. Dask knows the host's and a container's limit, but not that of a job inside either."""
    return int(min([memory_limit(), *_cgroup_limits(), *_slurm_limits()]))


def _cgroup_limits() -> Iterator[int]:
    for line in _MEMBERSHIP.read_text().splitlines() if _MEMBERSHIP.exists() else ():
        _, controllers, path = line.split(":", 2)
        if controllers in ("", "memory"):  # versions 2 and 1
            group, name = Path(path.lstrip("/")), "memory.limit_in_bytes" if controllers else "memory.max"
            for file in (_CGROUPS / controllers / each / name for each in (group, *group.parents)):
                if os.access(file, os.R_OK) and (text := file.read_text().strip()).isdigit():
                    yield int(text)


def _slurm_limits() -> Iterator[int]:
    """Slurm may enforce them by polling, with no cgroup."""
    per_node, per_cpu, cpus = (
        int(text) if (text := os.environ.get(f"SLURM_{name}", "")).isdigit() else 0
        for name in ("MEM_PER_NODE", "MEM_PER_CPU", "CPUS_ON_NODE")
    )
    yield from (megabytes << 20 for megabytes in (per_node, per_cpu * cpus) if megabytes)
