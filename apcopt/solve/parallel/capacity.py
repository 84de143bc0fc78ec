"""How many processes it pays to start, on this machine as it is now."""

import os
from contextlib import suppress
from pathlib import Path

# A worker takes about as long to start as an audit takes over this many samples × variables.
_READINGS_EACH = 1_500_000
_BYTES_EACH = 700_000_000  # a worker with its chunk, and its share of the chunks that wait
_CGROUP = Path("/sys/fs/cgroup")  # where Linux states a container's limits


def jobs_for(readings: int) -> int:
    """For so many samples × variables: all the cores that have enough work and enough memory."""
    most = min(readings // _READINGS_EACH, _cores())
    return max(1, min(most, _free_bytes() // _BYTES_EACH)) if most > 1 else 1


def _cores() -> int:
    """Those that this process may use, which in a container may be few of the machine's."""
    has_affinity = hasattr(os, "sched_getaffinity")
    cores = len(os.sched_getaffinity(0)) if has_affinity else os.cpu_count() or 1
    for files in (["cpu.max"], ["cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us"]):
        if share := _limit(files):
            cores = min(cores, share[0] // share[1])
    return cores


def _free_bytes() -> int:
    import psutil

    free = psutil.virtual_memory().available
    for folder, files, cache in (
        ("", ["memory.max", "memory.current"], "inactive_file"),
        ("memory/", ["memory.limit_in_bytes", "memory.usage_in_bytes"], "total_inactive_file"),
    ):
        if both := _limit([folder + name for name in files]):
            # Files that were read count as used, but they give way.
            free = min(free, both[0] - both[1] + _statistic(f"{folder}memory.stat", cache))
    return int(free)


def _statistic(file: str, key: str) -> int:
    with suppress(OSError, ValueError):
        words = (_CGROUP / file).read_text(encoding="ascii").split()
        return int(words[words.index(key) + 1])
    return 0


def _limit(files: list[str]) -> list[int]:
    """The numbers in these files of the control group; none if it sets no such limit."""
    with suppress(OSError, ValueError):  # "max" is no limit, and so is -1
        words = " ".join((_CGROUP / name).read_text(encoding="ascii") for name in files).split()
        return list(map(int, words)) if words[0] != "-1" else []
    return []
